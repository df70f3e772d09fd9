#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "headrace/core/error.h"

namespace headrace::sql_transform {

enum class Dialect : uint8_t { kDataFusion, kDuckDb };

struct Translation {
  /// Statements to run once, before the query.
  std::string setup;
  std::string query;
};

/// A query for DuckDB that gives the values that `sql` has in its dialect. Works on tokens, since
/// the form of DuckDB's syntax tree changes between its versions.
Result<Translation> Translate(std::string_view sql, Dialect dialect);

}  // namespace headrace::sql_transform
