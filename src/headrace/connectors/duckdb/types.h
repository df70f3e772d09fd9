#pragma once

#include <memory>
#include <string>
#include <string_view>

#include <arrow/type_fwd.h>

#include "headrace/core/error.h"

namespace headrace::duckdb {

Result<std::string> SqlType(const arrow::DataType& type);

/// The inverse of `SqlType`, or null for a type that only a user would have chosen.
std::shared_ptr<arrow::DataType> ArrowType(std::string_view sql_type);

/// SQL that widens `column` as `Conform` would.
std::string WideningSql(const std::string& column, const arrow::DataType& from,
                        const arrow::DataType& to);

}  // namespace headrace::duckdb
