#include "headrace/connectors/duckdb/table.h"

#include <algorithm>
#include <numeric>

#include <arrow/api.h>

#include "headrace/connectors/duckdb/types.h"
#include "headrace/connectors/duckdb/upsert.h"
#include "headrace/core/columns.h"
#include "headrace/core/names.h"
#include "headrace/core/text.h"

namespace headrace::duckdb {
namespace {

constexpr NameRules kColumnNames{.ignores_case = true};
/// The comment on the tables that we make. Stored, so it can never change.
constexpr std::string_view kOurComment = "_headrace";

Result<BatchPtr> WithArrivalNumbers(const arrow::RecordBatch& batch, int64_t& next) {
  std::vector<int64_t> numbers(batch.num_rows());
  std::iota(numbers.begin(), numbers.end(), std::exchange(next, next + batch.num_rows()));
  const auto array = std::make_shared<arrow::Int64Array>(
      batch.num_rows(), arrow::Buffer::FromVector(std::move(numbers)));
  return batch.AddColumn(batch.num_columns(), kArrivalColumn, array);
}

}  // namespace

Result<Table> Table::Describe(const Connection& connection, TableName name) {
  Table table(connection, std::move(name));
  const TableName& own = table.name_;
  // DuckDB ignores the case of ASCII letters only, which `lower` would go beyond.
  const std::string folded =
      "translate({}, 'ABCDEFGHIJKLMNOPQRSTUVWXYZ', 'abcdefghijklmnopqrstuvwxyz')";
  ARROW_ASSIGN_OR_RAISE(
      const auto found,
      connection.Select(Concat(
          "SELECT comment FROM duckdb_tables() WHERE database_name = ", SqlString(own.catalog),
          " AND ", ReplaceAll(folded, "{}", "schema_name"), " = ",
          SqlString(AsciiLower(own.schema)), " AND ", ReplaceAll(folded, "{}", "table_name"), " = ",
          SqlString(AsciiLower(own.table)))));
  if (found.empty()) return table;
  table.made_by_user_ = found[0][0] != kOurComment;
  ARROW_ASSIGN_OR_RAISE(const auto columns, connection.Select("DESCRIBE " + own.Sql()));
  for (const Connection::Row& row : columns) {
    table.columns_.push_back({.name = row[0], .sql_type = row[1], .type = ArrowType(row[1])});
  }
  return table;
}

const Table::Column* Table::FindColumn(const std::string& name) const {
  const auto found = std::ranges::find(columns_, name, &Column::name);
  return found == columns_.end() ? nullptr : &*found;
}

/// DuckDB ignores case, so of two fields that differ only in that, the later gets a suffix.
std::string Table::ColumnFor(const std::string& field, const arrow::Schema& incoming) {
  std::string name = kColumnNames.Fit(field);
  if (FindColumn(name) != nullptr) return name;
  const auto same = [&](const std::string& other) {
    return other.size() == name.size() && kColumnNames.Key(other) == kColumnNames.Key(name);
  };
  const bool taken =
      std::ranges::any_of(column_by_field_, [&](const auto& entry) { return same(entry.second); });
  const auto twin = std::ranges::find_if(columns_, same, &Column::name);
  if (!taken && twin == columns_.end() && !same(kArrivalColumn)) return name;
  // A user who made the table meant `unitcost` to take `UnitCost`.
  const bool meant =
      !taken && twin != columns_.end() && made_by_user_ && incoming.GetFieldIndex(twin->name) < 0;
  return meant ? twin->name : kColumnNames.Distinct(field, field);
}

/// The spools' fields, each with a type that holds both its new values and its stored ones.
Result<SchemaPtr> Table::ChooseTypes(const std::vector<const Spool*>& spools) {
  SchemaPtr incoming;
  for (const Spool* spool : spools) {
    for (const SchemaPtr& schema : spool->schemas()) incoming = MergeSchemas(incoming, schema);
  }
  arrow::FieldVector stored_fields;
  for (const auto& field : incoming->fields()) {
    const std::string name = ColumnFor(field->name(), *incoming);
    column_by_field_[field->name()] = name;
    const Column* column = FindColumn(name);
    if (column != nullptr && column->type) stored_fields.push_back(field->WithType(column->type));
  }
  const SchemaPtr stored = arrow::schema(std::move(stored_fields));
  SchemaPtr schema = MergeSchemas(incoming, stored);
  for (const Spool* spool : spools) {
    ARROW_ASSIGN_OR_RAISE(schema, spool->WidenToHold(schema));
  }
  return KeepIntegersExact(schema, *stored, [this](const std::string& field) {
    return connection_.Any(Concat("FROM ", name_.Sql(), " WHERE ", SqlName(column_by_field_[field]),
                                  " NOT BETWEEN ", -kMaxExactInteger, " AND ", kMaxExactInteger));
  });
}

Result<std::string> Table::ColumnDefinitions(const arrow::Schema& schema) const {
  std::vector<std::string> definitions;
  for (const auto& field : schema.fields()) {
    ARROW_ASSIGN_OR_RAISE(const std::string type, SqlType(*field->type()));
    definitions.push_back(SqlName(column_by_field_.at(field->name())) + " " + type);
  }
  return Join(definitions, ", ");
}

Status Table::Create(const arrow::Schema& schema) {
  ARROW_ASSIGN_OR_RAISE(const std::string definitions, ColumnDefinitions(schema));
  return connection_.Execute(Concat("CREATE TABLE ", name_.Sql(), " (", definitions,
                                    "); COMMENT ON TABLE ", name_.Sql(), " IS ",
                                    SqlString(kOurComment)));
}

Status Table::Alter(const arrow::Schema& schema, Log& log) {
  for (const auto& field : schema.fields()) {
    const std::string& name = column_by_field_.at(field->name());
    const Column* column = FindColumn(name);
    if (column != nullptr && (!column->type || column->type->Equals(field->type()))) continue;
    ARROW_ASSIGN_OR_RAISE(const std::string type, SqlType(*field->type()));
    log.Info("Table ", Quote(name_.table), ": column ", Quote(name),
             column == nullptr ? " is added as " : " widens to ", type);
    const std::string change =
        column == nullptr ? Concat("ADD COLUMN ", SqlName(name), " ", type)
                          : Concat("ALTER ", SqlName(name), " TYPE ", type, " USING ",
                                   WideningSql(SqlName(name), *column->type, *field->type()));
    ARROW_RETURN_NOT_OK(At(connection_.Execute("ALTER TABLE " + name_.Sql() + " " + change),
                           "column ", Quote(name), " has to become ", type));
  }
  return Status::OK();
}

Status Table::Append(const TableName& table, const SchemaPtr& schema,
                     const std::vector<const Spool*>& spools, bool numbered) const {
  arrow::FieldVector columns;
  for (const auto& field : schema->fields()) {
    columns.push_back(field->WithName(column_by_field_.at(field->name())));
  }
  if (numbered) columns.push_back(arrow::field(kArrivalColumn, arrow::int64()));
  int64_t next_number = 1;
  return connection_.Append(table, arrow::Schema(columns), [&](const auto& append) -> Status {
    for (const Spool* spool : spools) {
      ARROW_RETURN_NOT_OK(spool->ForEach([&](const BatchPtr& spooled) -> Status {
        ARROW_ASSIGN_OR_RAISE(BatchPtr batch, Conform(spooled, schema));
        if (numbered) {
          ARROW_ASSIGN_OR_RAISE(batch, WithArrivalNumbers(*batch, next_number));
        }
        return append(batch);
      }));
    }
    return Status::OK();
  });
}

/// DuckDB would round into such a column without a word, so every value must cast back unchanged.
Status Table::CastToUserTypes(const TableName& staged, const arrow::Schema& schema) const {
  for (const auto& field : schema.fields()) {
    const Column* column = FindColumn(column_by_field_.at(field->name()));
    if (column == nullptr || column->type) continue;
    ARROW_ASSIGN_OR_RAISE(const std::string own_type, SqlType(*field->type()));
    const std::string name = SqlName(column->name);
    ARROW_ASSIGN_OR_RAISE(
        const auto changed,
        connection_.Select(Concat("SELECT ", name, " FROM ", staged.Sql(),
                                  " WHERE TRY_CAST(TRY_CAST(", name, " AS ", column->sql_type,
                                  ") AS ", own_type, ") IS DISTINCT FROM ", name, " LIMIT 1")));
    if (!changed.empty()) {
      return Error(ErrorCategory::kSchema, "column ", Quote(column->name), " is ", column->sql_type,
                   ", which cannot hold ", Quote(Clip(changed[0][0], 80)),
                   " exactly. Change its type to ", own_type, " and run again.");
    }
    ARROW_RETURN_NOT_OK(connection_.Execute(
        Concat("ALTER TABLE ", staged.Sql(), " ALTER ", name, " TYPE ", column->sql_type)));
  }
  return Status::OK();
}

Status Table::Upsert(const StreamPlan& stream, const TableName& staged,
                     const arrow::Schema& schema) {
  UpsertColumns columns;
  for (const auto& field : schema.fields()) {
    const std::string& name = column_by_field_.at(field->name());
    const Column* column = FindColumn(name);
    const bool users_type = column != nullptr && !column->type;
    columns[field->name()] = {.name = name, .type = users_type ? nullptr : field->type()};
  }
  return connection_.Execute(UpsertSql(stream, columns, staged.Sql(), name_.Sql()));
}

Status Table::Load(const StreamPlan& stream, bool replace, const std::vector<const Spool*>& spools,
                   Log& log) {
  // Deleting, where dropping would lose the table's constraints and indexes.
  const std::string clear = "DELETE FROM " + name_.Sql();
  if (spools.empty()) return replace && exists() ? connection_.Execute(clear) : Status::OK();
  ARROW_ASSIGN_OR_RAISE(const SchemaPtr schema, ChooseTypes(spools));
  ARROW_RETURN_NOT_OK(exists() ? Alter(*schema, log) : Create(*schema));
  if (replace && exists()) ARROW_RETURN_NOT_OK(connection_.Execute(clear));

  const bool upsert = stream.write_mode == WriteMode::kUpsert;
  if (!upsert &&
      std::ranges::all_of(columns_, [](const Column& one) { return one.type != nullptr; })) {
    return Append(name_, schema, spools, /*numbered=*/false);
  }
  const TableName staged{.catalog = "temp", .schema = "main", .table = "_headrace_staged"};
  ARROW_ASSIGN_OR_RAISE(const std::string definitions, ColumnDefinitions(*schema));
  ARROW_RETURN_NOT_OK(connection_.Execute(Concat("CREATE TEMP TABLE ", staged.table, " (",
                                                 definitions, ", ", kArrivalColumn, " BIGINT)")));
  ARROW_RETURN_NOT_OK(Append(staged, schema, spools, /*numbered=*/true));
  ARROW_RETURN_NOT_OK(CastToUserTypes(staged, *schema));
  ARROW_RETURN_NOT_OK(upsert ? Upsert(stream, staged, *schema)
                             : connection_.Execute(InsertSql(staged.Sql(), name_.Sql())));
  return connection_.Execute("DROP TABLE " + staged.Sql());
}

}  // namespace headrace::duckdb
