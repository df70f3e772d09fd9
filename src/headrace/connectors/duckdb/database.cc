#include "headrace/connectors/duckdb/database.h"

#include <arrow/type.h>
#include <arrow/type_traits.h>

#include "headrace/connectors/sql/type_names.h"
#include "headrace/core/text.h"

namespace headrace::duckdb {
namespace {

const sql::TypeNames& Types() {
  static const sql::TypeNames kTypes({{"BOOLEAN", arrow::boolean()},
                                      {"TINYINT", arrow::int8()},
                                      {"SMALLINT", arrow::int16()},
                                      {"INTEGER", arrow::int32()},
                                      {"BIGINT", arrow::int64()},
                                      {"UTINYINT", arrow::uint8()},
                                      {"USMALLINT", arrow::uint16()},
                                      {"UINTEGER", arrow::uint32()},
                                      {"UBIGINT", arrow::uint64()},
                                      {"FLOAT", arrow::float32()},
                                      {"DOUBLE", arrow::float64()},
                                      {"VARCHAR", arrow::utf8()},
                                      {"BLOB", arrow::binary()},
                                      {"DATE", arrow::date32()},
                                      {"TIME", TimeOfDayType()},
                                      {"TIMESTAMP", WallClockType()},
                                      {"TIMESTAMP WITH TIME ZONE", InstantType()},
                                      {"INTERVAL", arrow::month_day_nano_interval()},
                                      {"UUID", UuidType()},
                                      {"JSON", JsonType()}},
                                     "DECIMAL");
  return kTypes;
}

/// DuckDB ignores the case of ASCII letters only, which `lower` would go beyond.
std::string NamesSql(const char* column, const std::string& name) {
  return Concat("translate(", column,
                ", 'ABCDEFGHIJKLMNOPQRSTUVWXYZ', 'abcdefghijklmnopqrstuvwxyz') = ",
                SqlString(AsciiLower(name)));
}

class DuckDb final : public sql::Database {
 public:
  DuckDb(std::unique_ptr<Connection> connection, std::string schema)
      : connection_(std::move(connection)), schema_(std::move(schema)) {}

  SqlConnection& connection() override { return *connection_; }
  NameRules names() const override { return kNames; }

  std::string Qualified(const sql::TableName& table) const override {
    return (table.temporary ? "temp.main." : Concat(kCatalog, ".", SqlName(schema_), ".")) +
           SqlName(table.name);
  }

  TypePtr StoredType(const TypePtr& type) const override {
    return SqlType(*type).empty() ? JsonType() : type;
  }
  std::string SqlType(const arrow::DataType& type) const override { return Types().NameOf(type); }
  TypePtr ArrowType(const std::string& sql_type) const override { return Types().TypeOf(sql_type); }

  Status MakeSchema() override {
    return connection_->Execute(
        Concat("CREATE SCHEMA IF NOT EXISTS ", kCatalog, ".", SqlName(schema_)));
  }

  Result<sql::TableShape> Describe(const std::string& table) override {
    // Listing the catalog costs as much as all its tables, so it is done once. No one else can
    // write.
    if (!comments_) {
      ARROW_RETURN_NOT_OK(connection_->ForEachRow(
          Concat("SELECT table_name, comment FROM duckdb_tables() WHERE database_name = '",
                 kCatalog, "' AND ", NamesSql("schema_name", schema_)),
          [&comments = comments_.emplace()](const SqlConnection::Row& row) {
            comments[kNames.Key(row[0])] = row[1];
          }));
    }
    sql::TableShape shape;
    const auto comment = comments_->find(kNames.Key(table));
    if (comment == comments_->end()) return shape;
    shape.made_by_user = comment->second != sql::kOurMark;
    shape.needs_updates = shape.made_by_user;
    ARROW_RETURN_NOT_OK(connection_->ForEachRow(
        "DESCRIBE " + Qualified({table}), [&](const SqlConnection::Row& row) {
          shape.columns.push_back({.name = row[0], .type = row[1], .not_null = row[2] == "NO"});
        }));
    return shape;
  }

  Status Create(const std::string& table, const std::string& column_definitions) override {
    if (comments_) (*comments_)[kNames.Key(table)] = sql::kOurMark;
    return connection_->Execute(Concat("CREATE TABLE ", Qualified({table}), " (",
                                       column_definitions, "); COMMENT ON TABLE ",
                                       Qualified({table}), " IS ", SqlString(sql::kOurMark)));
  }

  Status Widen(const std::string& table, const sql::Column& column,
               const std::string& to) override {
    const std::string name = SqlName(column.name);
    std::string value = column.type == "BLOB" ? "to_base64(" + name + ")" : name;
    if (to == "JSON" && (column.type == "DOUBLE" || column.type == "FLOAT")) {
      value = Concat("CASE WHEN isfinite(", name, ") THEN to_json(", name, ") ELSE to_json(", name,
                     "::VARCHAR) END");
    } else if (to == "JSON") {
      value = "to_json(" + value + ")";
    }
    return connection_->Execute(Concat("ALTER TABLE ", Qualified({table}), " ALTER ", name,
                                       " TYPE ", to, " USING ", value));
  }

  Result<std::unique_ptr<sql::Appender>> BeginAppend(const sql::TableName& table,
                                                     const SchemaPtr& columns) override {
    return connection_->BeginAppend(table.temporary ? "temp" : kCatalog,
                                    table.temporary ? "main" : schema_, table.name, *columns);
  }

  std::string CastSql(const std::string& value, const std::string& /*from*/,
                      const std::string& to) const override {
    return Concat("CAST(", value, " AS ", to, ")");
  }

  std::string CastLosesSql(const std::string& value, const std::string& from,
                           const std::string& to) const override {
    const std::string cast = Concat("TRY_CAST(", value, " AS ", to, ")");
    const std::string changed =
        Concat("TRY_CAST(", cast, " AS ", from, ") IS DISTINCT FROM ", value);
    const TypePtr type = ArrowType(to);
    if (from != "VARCHAR" || !type || !(arrow::is_numeric(*type) || arrow::is_decimal(*type)))
      return changed;
    // '1.5' and '1.50' are one number.
    const auto bare = [](const std::string& text) {
      return Concat(R"(regexp_replace()", text, R"(, '(\.\d*[1-9])0+$|\.0*$', '\1'))");
    };
    return Concat(bare(cast + "::VARCHAR"), " IS DISTINCT FROM ", bare(value));
  }

  std::string JsonTextSql(const std::string& value,
                          std::span<const std::string> keys) const override {
    Json::json_pointer pointer;
    for (const std::string& key : keys) pointer /= key;
    return Concat("json_extract_string(", value, ", ",
                  SqlString(keys.empty() ? "$" : pointer.to_string()), ")");
  }

  std::string TextOrderSql(const std::string& value) const override {
    return Concat("coalesce(TRY_CAST(", value, " AS DECIMAL(38, 9)), epoch_us(TRY_CAST(", value,
                  " AS TIMESTAMPTZ)))");
  }

 private:
  std::unique_ptr<Connection> connection_;
  std::string schema_;
  std::optional<std::map<std::string, std::string>> comments_;
};

}  // namespace

std::unique_ptr<sql::Database> MakeDatabase(std::unique_ptr<Connection> connection,
                                            std::string schema) {
  return std::make_unique<DuckDb>(std::move(connection), std::move(schema));
}

}  // namespace headrace::duckdb
