#include "headrace/connectors/sql/load.h"

#include <algorithm>

#include <arrow/api.h>

#include "headrace/connectors/sql/merge.h"
#include "headrace/core/text.h"

namespace headrace::sql {
namespace {

const TableName kStaged{.name = "_headrace_staged", .temporary = true};

}  // namespace

Result<std::unique_ptr<Load>> Load::Plan(Database& database, const StreamPlan& stream,
                                         std::vector<const Spool*> spools, Log& log,
                                         std::vector<ParkedTable> parked) {
  ARROW_ASSIGN_OR_RAISE(Table table, Table::Describe(database, stream.table));
  std::unique_ptr<Load> load(new Load(database, stream, std::move(spools), std::move(table), log));
  load->parked_ = std::move(parked);
  ARROW_RETURN_NOT_OK(load->PlaceColumns());
  return load;
}

Status Load::PlaceColumns() {
  const auto as_placed = [this] {
    arrow::FieldVector fields;
    for (const Placement& one : placements_) fields.push_back(arrow::field(one.field, one.type));
    return arrow::schema(std::move(fields));
  };
  for (const Spool* spool : spools_) {
    for (const SchemaPtr& schema : spool->schemas()) schema_ = MergeSchemas(schema_, schema);
  }
  for (const ParkedTable& parked : parked_) schema_ = MergeSchemas(schema_, parked.schema());
  placements_ = table_.Place(*schema_);
  // Only now is it known which columns are to be doubles, and so whose integers need a look.
  schema_ = as_placed();
  for (const Spool* spool : spools_) {
    ARROW_ASSIGN_OR_RAISE(schema_, spool->KeepIntegersExact(schema_));
  }
  for (const ParkedTable& parked : parked_) {
    ARROW_ASSIGN_OR_RAISE(
        schema_, KeepIntegersExact(schema_, *parked.schema(), [&](const std::string& field) {
          return parked.HasLargeIntegers(database_, field);
        }));
  }
  placements_ = table_.Place(*schema_);
  for (Placement& placement : placements_) {
    ARROW_RETURN_NOT_OK(KeepStoredIntegersExact(placement));
    if (stream_.evolution.fail_on_nullability_change && placement.existing != nullptr &&
        placement.existing->not_null &&
        std::ranges::count(stream_.info.required_columns, placement.field) == 0) {
      return Error(ErrorCategory::kSchema, "column ", Quote(placement.column),
                   " is NOT NULL but may be null in the source, and "
                   "'schema_evolution.nullability_change' is fail.");
    }
  }
  schema_ = as_placed();
  return Status::OK();
}

Status Load::KeepStoredIntegersExact(Placement& placement) {
  const Column* column = placement.existing;
  if (column == nullptr || column->type != database_.SqlType(*arrow::int64()) ||
      placement.sql_type != database_.SqlType(*arrow::float64())) {
    return Status::OK();
  }
  ARROW_ASSIGN_OR_RAISE(const bool large, HasLargeIntegers(database_, table_.name(), column->name));
  if (!large) return Status::OK();
  if (placement.type->id() == arrow::Type::DOUBLE) placement.type = arrow::utf8();
  placement.sql_type = database_.SqlType(*arrow::utf8());
  return Status::OK();
}

bool Load::NeedsCast(const Placement& placement) const {
  return database_.SqlType(*placement.type) != placement.sql_type;
}

bool Load::CanStream() const {
  return stream_.write_mode != WriteMode::kUpsert &&
         std::ranges::all_of(placements_, [this](const Placement& placement) {
           const Column* column = placement.existing;
           return !NeedsCast(placement) &&
                  (!table_.exists() || (column != nullptr && column->type == placement.sql_type));
         });
}

Status Load::Alter(const Placement& placement) {
  const Column* column = placement.existing;
  if (column != nullptr && column->type == placement.sql_type) return Status::OK();
  log_.Info("Table ", Quote(table_.name()), ": column ", Quote(placement.column),
            column == nullptr ? " is added as " : " widens to ", placement.sql_type);
  return At(column != nullptr
                ? database_.Widen(table_.name(), *column, placement.sql_type)
                : database_.connection().Execute(
                      Concat("ALTER TABLE ", database_.Qualified({table_.name()}), " ADD COLUMN ",
                             SqlName(placement.column), " ", placement.sql_type)),
            "column ", Quote(placement.column), " has to become ", placement.sql_type);
}

Status Load::ShapeTable(bool replace) {
  if (table_.exists()) {
    for (const Placement& placement : placements_) ARROW_RETURN_NOT_OK(Alter(placement));
    return replace ? database_.Clear(table_.name()) : Status::OK();
  }
  std::vector<std::string> definitions;
  for (const Placement& one : placements_)
    definitions.push_back(SqlName(one.column) + " " + one.sql_type);
  return database_.Create(table_.name(), Join(definitions, ", "));
}

Status Load::BeginAppend(const TableName& table) {
  arrow::FieldVector columns;
  for (const Placement& one : placements_) columns.push_back(arrow::field(one.column, one.type));
  if (next_arrival_ > 0) columns.push_back(arrow::field(kArrivalColumn, arrow::int64()));
  ARROW_ASSIGN_OR_RAISE(appender_, database_.BeginAppend(table, arrow::schema(std::move(columns))));
  for (const Spool* spool : spools_) {
    ARROW_RETURN_NOT_OK(spool->ForEach([this](const BatchPtr& batch) { return Stream(batch); }));
  }
  return Status::OK();
}

Status Load::BeginStreaming(bool replace) {
  ARROW_RETURN_NOT_OK(ShapeTable(replace));
  return BeginAppend({table_.name()});
}

Status Load::Stream(const BatchPtr& batch) {
  if (batch->num_rows() == 0) return Status::OK();
  ARROW_ASSIGN_OR_RAISE(BatchPtr conformed, Conform(batch, schema_));
  if (next_arrival_ > 0) {
    ARROW_ASSIGN_OR_RAISE(conformed, WithArrivalNumbers(*conformed, next_arrival_));
  }
  return appender_->Append(*conformed);
}

Status Load::EndStreaming() { return std::exchange(appender_, nullptr)->Finish(); }

/// A database would round into such a column without a word.
Status Load::CheckCasts(const std::string& staged) {
  for (const Placement& placement : placements_) {
    if (!NeedsCast(placement)) continue;
    const std::string own = database_.SqlType(*placement.type);
    const std::string value = SqlName(placement.column);
    const std::string about =
        Concat("column ", Quote(placement.column), " is ", placement.sql_type);
    ARROW_ASSIGN_OR_RAISE(
        const auto changed,
        At(database_.connection().Select(
               Concat("SELECT ", value, " FROM ", staged, " WHERE ", value, " IS NOT NULL AND (",
                      database_.CastLosesSql(value, own, placement.sql_type), ") LIMIT 1")),
           about, ", and the source sends ", own));
    if (!changed.empty()) {
      return Error(ErrorCategory::kSchema, about, ", which cannot hold ",
                   Quote(Clip(changed[0][0], 80)), " exactly. Change its type to ", own,
                   " and run again.");
    }
  }
  return Status::OK();
}

/// `staged` has each column in its placement's own type, and arrival numbers.
Status Load::MergeFrom(const std::string& staged) {
  ARROW_RETURN_NOT_OK(CheckCasts(staged));
  std::string casts;
  for (const Placement& one : placements_) {
    const std::string name = SqlName(one.column);
    const std::string own = database_.SqlType(*one.type);
    casts += Concat(NeedsCast(one) ? database_.CastSql(name, own, one.sql_type) : name, " AS ",
                    name, ", ");
  }
  const Merge merge(database_, stream_, table_, placements_,
                    Concat("(SELECT ", casts, kArrivalColumn, " FROM ", staged, ")"));
  return stream_.write_mode == WriteMode::kUpsert ? merge.Upsert() : merge.Insert();
}

Status Load::LoadThroughStaging() {
  SqlConnection& connection = database_.connection();
  const std::string staged = database_.Qualified(kStaged);
  std::string definitions;
  for (const Placement& one : placements_) {
    definitions += Concat(SqlName(one.column), " ", database_.SqlType(*one.type), ", ");
  }
  ARROW_RETURN_NOT_OK(connection.Execute(
      Concat("CREATE TEMP TABLE ", kStaged.name, " (", definitions, kArrivalColumn, " BIGINT)")));
  next_arrival_ = 1;
  ARROW_RETURN_NOT_OK(BeginAppend(kStaged));
  ARROW_RETURN_NOT_OK(EndStreaming());
  ARROW_RETURN_NOT_OK(database_.PrepareJoin(kStaged, {}));
  ARROW_RETURN_NOT_OK(MergeFrom(staged));
  return connection.Execute("DROP TABLE " + staged);
}

Status Load::LoadParked() {
  std::vector<std::string> queries;
  int64_t rows = 0;
  for (const ParkedTable& parked : parked_) {
    ARROW_ASSIGN_OR_RAISE(queries.emplace_back(), parked.Query(database_, placements_, rows));
    rows += parked.rows();
  }
  ARROW_RETURN_NOT_OK(MergeFrom(Concat("(", Join(queries, " UNION ALL "), ") parked")));
  for (const ParkedTable& parked : parked_) ARROW_RETURN_NOT_OK(parked.Drop(database_));
  return Status::OK();
}

Status Load::Run(bool replace) {
  if (!parked_.empty()) {
    ARROW_RETURN_NOT_OK(ShapeTable(replace));
    return LoadParked();
  }
  if (stream_.write_mode == WriteMode::kUpsert ||
      std::ranges::any_of(placements_, [this](const Placement& one) { return NeedsCast(one); })) {
    ARROW_RETURN_NOT_OK(ShapeTable(replace));
    return LoadThroughStaging();
  }
  ARROW_RETURN_NOT_OK(BeginStreaming(replace));
  return EndStreaming();
}

}  // namespace headrace::sql
