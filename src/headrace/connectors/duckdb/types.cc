#include "headrace/connectors/duckdb/types.h"

#include <utility>
#include <vector>

#include <arrow/type.h>

#include "headrace/core/columns.h"

namespace headrace::duckdb {
namespace {

/// Spelled as DuckDB's catalog spells them.
const std::vector<std::pair<std::string, std::shared_ptr<arrow::DataType>>>& Types() {
  static const std::vector<std::pair<std::string, std::shared_ptr<arrow::DataType>>> kTypes = {
      {"BOOLEAN", arrow::boolean()},
      {"BIGINT", arrow::int64()},
      {"DOUBLE", arrow::float64()},
      {"VARCHAR", arrow::utf8()},
      {"BLOB", arrow::binary()},
      {"DATE", arrow::date32()},
      {"TIME", arrow::time64(arrow::TimeUnit::MICRO)},
      {"TIMESTAMP", arrow::timestamp(arrow::TimeUnit::MICRO)},
      {"TIMESTAMP WITH TIME ZONE", arrow::timestamp(arrow::TimeUnit::MICRO, "UTC")},
      {"JSON", JsonType()},
  };
  return kTypes;
}

}  // namespace

Result<std::string> SqlType(const arrow::DataType& type) {
  for (const auto& [name, known] : Types()) {
    if (known->Equals(type)) return name;
  }
  return Error(ErrorCategory::kSchema, "DuckDB has no column type for ", TypeName(type));
}

std::shared_ptr<arrow::DataType> ArrowType(std::string_view sql_type) {
  for (const auto& [name, type] : Types()) {
    if (name == sql_type) return type;
  }
  return nullptr;
}

std::string WideningSql(const std::string& column, const arrow::DataType& from,
                        const arrow::DataType& to) {
  const std::string value = from.id() == arrow::Type::BINARY ? "to_base64(" + column + ")" : column;
  if (!IsJson(to)) return value;
  if (from.id() != arrow::Type::DOUBLE) return "to_json(" + value + ")";
  return Concat("CASE WHEN isfinite(", value, ") THEN to_json(", value, ") ELSE to_json(", value,
                "::VARCHAR) END");
}

}  // namespace headrace::duckdb
