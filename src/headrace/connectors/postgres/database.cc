#include "headrace/connectors/postgres/database.h"

#include <algorithm>
#include <ranges>

#include <arrow/extension/opaque.h>
#include <arrow/type.h>
#include <arrow/type_traits.h>

#include "headrace/connectors/postgres/encode.h"
#include "headrace/connectors/postgres/types.h"
#include "headrace/connectors/postgres/unstorable.h"
#include "headrace/connectors/postgres/wire.h"
#include "headrace/core/text.h"
#include "headrace/drivers/postgres/connection.h"

namespace headrace::postgres {
namespace {

using Row = SqlConnection::Row;

/// A commit must be durable whatever the server's default, and must not wait for a lock for ever.
constexpr const char* kWriterSettings =
    "SELECT set_config('synchronous_commit', 'on', false) WHERE "
    "current_setting('synchronous_commit') = 'off';"
    "SELECT set_config('lock_timeout', '5min', false) WHERE current_setting('lock_timeout') = '0';"
    "SET idle_in_transaction_session_timeout = 0; SET work_mem = '64MB'; SET jit = off";

class CopyAppender final : public sql::Appender {
 public:
  explicit CopyAppender(Connection& connection) : connection_(connection) {}

  Status Append(const arrow::RecordBatch& batch) override {
    ARROW_RETURN_NOT_OK(EncodeRows(batch, bytes_));
    return connection_.PutCopyData(bytes_);
  }

  Status Finish() override {
    ARROW_RETURN_NOT_OK(connection_.PutCopyData(kCopyTrailer));
    return connection_.EndCopy();
  }

 private:
  Connection& connection_;
  std::string bytes_;
};

bool IsNumber(const std::string& sql_type) {
  const TypePtr type = TypeOfName(sql_type);
  return (type && arrow::is_numeric(*type)) ||
         (sql_type.starts_with("numeric") && !sql_type.ends_with(']'));
}

bool IsJsonName(const std::string& sql_type) { return sql_type == "json" || sql_type == "jsonb"; }

class Postgres final : public sql::Database {
 public:
  Postgres(std::unique_ptr<Connection> connection, std::string schema)
      : connection_(std::move(connection)), schema_(std::move(schema)) {}

  SqlConnection& connection() override { return *connection_; }
  NameRules names() const override { return kNames; }

  std::string Qualified(const sql::TableName& table) const override {
    return (table.temporary ? "pg_temp" : SqlName(schema_)) + "." + SqlName(table.name);
  }

  TypePtr StoredType(const TypePtr& type) const override {
    switch (type->id()) {
      case arrow::Type::INT8:
      case arrow::Type::UINT8:
        return arrow::int16();
      case arrow::Type::UINT16:
        return arrow::int32();
      case arrow::Type::UINT32:
        return arrow::int64();
      case arrow::Type::UINT64:
        return arrow::decimal128(20, 0);
      case arrow::Type::LIST: {
        // PostgreSQL's arrays of arrays must be rectangular.
        const TypePtr& item = type->field(0)->type();
        return arrow::is_nested(*item) ? JsonType() : arrow::list(StoredType(item));
      }
      default:
        return arrow::is_nested(*type) ? JsonType() : type;
    }
  }

  std::string SqlType(const arrow::DataType& type) const override {
    const auto* opaque = dynamic_cast<const arrow::extension::OpaqueType*>(&type);
    return opaque != nullptr ? std::string(opaque->type_name()) : Types().NameOf(type);
  }

  TypePtr ArrowType(const std::string& sql_type) const override { return TypeOfName(sql_type); }

  Status RescueUnstorable(Rows& rows, DataErrorPolicy policy) const override {
    return postgres::RescueUnstorable(rows, policy);
  }

  Status MakeSchema() override {
    // Two first runs would otherwise both find the schema and the state table missing.
    ARROW_RETURN_NOT_OK(Lock("schema " + schema_));
    return MakeSchema(schema_);
  }

  Status MakeTypes(const std::vector<StreamPlan>& streams) override {
    for (const StreamPlan& stream : streams) {
      if (!stream.passthrough) continue;
      const Json native = Json::parse(stream.info.native);
      for (const Json& definition : native["types"]) {
        ARROW_RETURN_NOT_OK(At(MakeType(definition), "type ", StringMember(definition, "name")));
      }
    }
    return Status::OK();
  }

  Result<sql::TableShape> Describe(const std::string& table) override {
    sql::TableShape shape;
    ARROW_RETURN_NOT_OK(connection_->ForEachRow(
        Concat("SELECT attname, ", TypeNameSql("atttypid", "atttypmod"),
               ", attnotnull, obj_description(c.oid, 'pg_class'), ",
               // A foreign key is a trigger on both of its tables.
               "relhastriggers OR relhasrules OR relrowsecurity ",
               "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_attribute ON "
               "attrelid = c.oid WHERE nspname = ",
               SqlString(schema_), " AND relname = ", SqlString(table),
               " AND attnum > 0 AND NOT attisdropped ORDER BY attnum"),
        [&](const Row& row) {
          shape.columns.push_back({.name = row[0], .type = row[1], .not_null = row[2] == "t"});
          shape.made_by_user = row[3] != sql::kOurMark;
          shape.needs_updates = shape.made_by_user || row[4] == "t";
        }));
    return shape;
  }

  Status Create(const std::string& table, const std::string& column_definitions) override {
    return connection_->Execute(Concat("CREATE TABLE ", Qualified({table}), " (",
                                       column_definitions, "); COMMENT ON TABLE ",
                                       Qualified({table}), " IS ", SqlString(sql::kOurMark)));
  }

  Status DropTablesStartingWith(const std::string& prefix) override {
    ARROW_ASSIGN_OR_RAISE(
        const auto tables,
        connection_->Select(
            Concat("SELECT tablename FROM pg_tables WHERE schemaname = ", SqlString(schema_),
                   " AND starts_with(tablename, ", SqlString(prefix), ")")));
    for (const Row& table : tables) {
      ARROW_RETURN_NOT_OK(connection_->Execute("DROP TABLE IF EXISTS " + Qualified({table[0]})));
    }
    return Status::OK();
  }

  Status Widen(const std::string& table, const sql::Column& column,
               const std::string& to) override {
    const std::string name = SqlName(column.name);
    const std::string value = column.type == "bytea"
                                  ? Concat("translate(encode(", name, ", 'base64'), E'\\n', '')")
                                  : name;
    return connection_->Execute(
        Concat("ALTER TABLE ", Qualified({table}), " ALTER ", name, " TYPE ", to, " USING ",
               IsJsonName(to) ? Concat("to_jsonb(", value, ")") : Concat(value, "::", to)));
  }

  /// DELETE, because TRUNCATE shows an empty table to readers whose snapshot is older.
  Status Clear(const std::string& table) override {
    ARROW_ASSIGN_OR_RAISE(
        const auto dependants,
        connection_->Select(
            Concat("SELECT conrelid::regclass FROM pg_constraint WHERE confrelid = ",
                   SqlString(Qualified({table})),
                   "::regclass AND conrelid <> confrelid AND confdeltype IN ('c', 'n', 'd')")));
    if (!dependants.empty()) {
      return Error(ErrorCategory::kSchema, "replacing its rows would change those of ",
                   dependants[0][0], " through a foreign key. Use 'write_mode: upsert'.");
    }
    return Database::Clear(table);
  }

  Result<std::unique_ptr<sql::Appender>> BeginAppend(const sql::TableName& table,
                                                     const SchemaPtr& columns) override {
    ARROW_RETURN_NOT_OK(connection_->BeginCopy(Concat("COPY ", Qualified(table), " (",
                                                      SqlNames(columns->field_names()),
                                                      ") FROM STDIN (FORMAT binary)")));
    ARROW_RETURN_NOT_OK(connection_->PutCopyData(kCopyHeader));
    return std::make_unique<CopyAppender>(*connection_);
  }

  /// Through text, which every type has a cast to and from.
  std::string CastSql(const std::string& value, const std::string& from,
                      const std::string& to) const override {
    if (IsJsonName(to) && from != "text") return Concat("to_jsonb(", value, ")::", to);
    if (IsJsonName(from) && to.ends_with("[]"))
      return Concat("ARRAY(SELECT jsonb_array_elements_text(", value, "::jsonb))::", to);
    return Concat(value, "::text::", IsNumber(to) ? "numeric::" : "", to);
  }

  std::string CastLosesSql(const std::string& value, const std::string& from,
                           const std::string& to) const override {
    const std::string cast = CastSql(value, from, to);
    if (IsJsonName(to)) return cast + " IS NULL";
    if (IsNumber(to)) return Concat(cast, "::text::numeric <> ", value, "::text::numeric");
    if (IsJsonName(from) && to.ends_with("[]"))
      return Concat("to_jsonb(", cast, ") <> ", value, "::jsonb");
    return Concat(cast, "::text::", from, "::text <> ", value, "::text");
  }

  std::string JsonTextSql(const std::string& value,
                          std::span<const std::string> keys) const override {
    std::vector<std::string> literals;
    for (const std::string& key : keys) literals.push_back(SqlString(key));
    return Concat("(", value, "::jsonb #>> ARRAY[", Join(literals, ", "), "]::text[])");
  }

  std::string TextOrderSql(const std::string& value) const override {
    return Concat(
        "CASE WHEN ", value, R"( ~ '^-?\d+(\.\d+)?$' THEN )", value, "::numeric WHEN ", value,
        R"( ~ '^[1-9]\d{3}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])([T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?(Z|[+-](0\d|1[0-5])(:?[0-5]\d)?)?)?$')",
        " THEN extract(epoch FROM ", value, "::timestamptz)::numeric END");
  }

  /// Arrays compare nulls as equal, and unlike IS NOT DISTINCT FROM can be hashed for a join.
  std::string SameSql(const std::string& left, const std::string& right) const override {
    return Concat("ARRAY[", left, "] = ARRAY[", right, "]");
  }

  Status PrepareJoin(const sql::TableName& table,
                     const std::vector<std::string>& columns) override {
    // Nothing else gathers statistics on a temporary table.
    if (table.temporary) return connection_->Execute("ANALYZE " + Qualified(table));
    const std::string index = "_headrace_key_" + StableHash(table.name + SqlNames(columns));
    // Even IF NOT EXISTS would wait for the table's other writers.
    ARROW_ASSIGN_OR_RAISE(const bool made,
                          connection_->Any(Concat("SELECT 1 WHERE to_regclass(",
                                                  SqlString(Qualified({index})), ") IS NOT NULL")));
    return made ? Status::OK()
                : connection_->Execute(Concat("CREATE INDEX ", index, " ON ", Qualified(table),
                                              " (", SqlNames(columns), ")"));
  }

  /// With no unique index, two at once would each insert the same key.
  Status TakeTurn(const std::string& table) override {
    return Lock("upsert " + Qualified({table}));
  }

  std::string_view insert_option() const override { return "OVERRIDING SYSTEM VALUE"; }

 private:
  /// Until the transaction ends. Only Headrace asks for these locks.
  Status Lock(const std::string& name) {
    return connection_->Execute(
        Concat("SELECT pg_advisory_xact_lock(", StableHash64("_headrace " + name) >> 1, ")"));
  }

  /// Even IF NOT EXISTS needs the right to make schemas.
  Status MakeSchema(const std::string& schema) {
    ARROW_ASSIGN_OR_RAISE(
        const bool made,
        connection_->Any("SELECT 1 FROM pg_namespace WHERE nspname = " + SqlString(schema)));
    return made ? Status::OK() : connection_->Execute("CREATE SCHEMA " + SqlName(schema));
  }

  /// Makes an enum or a domain under its name at the source, or adds the labels that an enum lacks.
  Status MakeType(const Json& definition) {
    const std::string name = StringMember(definition, "name");
    const std::string found = Concat("to_regtype(", SqlString(name), ")");
    ARROW_RETURN_NOT_OK(MakeSchema(StringMember(definition, "schema")));
    ARROW_ASSIGN_OR_RAISE(const bool made,
                          connection_->Any(Concat("SELECT 1 WHERE ", found, " IS NOT NULL")));
    if (definition.contains("base")) {
      return made ? Status::OK()
                  : connection_->Execute(
                        Concat("CREATE DOMAIN ", name, " AS ", StringMember(definition, "base")));
    }
    if (!made)
      ARROW_RETURN_NOT_OK(connection_->Execute(Concat("CREATE TYPE ", name, " AS ENUM ()")));
    ARROW_ASSIGN_OR_RAISE(
        const auto known,
        connection_->Select("SELECT enumlabel FROM pg_enum WHERE enumtypid = " + found));
    // From the last on, each goes before its successor, which keeps the source's order.
    std::string place;
    const std::vector<std::string> labels = Strings(definition["labels"]);
    for (const std::string& label : labels | std::views::reverse) {
      if (std::ranges::count(known, Row{label}) == 0) {
        ARROW_RETURN_NOT_OK(connection_->Execute(
            Concat("ALTER TYPE ", name, " ADD VALUE ", SqlString(label), place)));
      }
      place = " BEFORE " + SqlString(label);
    }
    return Status::OK();
  }

  std::unique_ptr<Connection> connection_;
  std::string schema_;
};

}  // namespace

Result<std::unique_ptr<sql::Database>> OpenDatabase(const Address& address, std::string schema) {
  ARROW_ASSIGN_OR_RAISE(auto connection, Connection::Open(address));
  ARROW_RETURN_NOT_OK(connection->Execute(kWriterSettings));
  return std::make_unique<Postgres>(std::move(connection), std::move(schema));
}

}  // namespace headrace::postgres
