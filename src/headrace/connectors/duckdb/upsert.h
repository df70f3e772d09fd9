#pragma once

#include <map>
#include <memory>
#include <string>

#include <arrow/type_fwd.h>

#include "headrace/core/catalog.h"

namespace headrace::duckdb {

/// Numbers the rows of a staged table, from 1, in the order in which they came.
inline const std::string kArrivalColumn = "_headrace_arrival";

struct UpsertColumn {
  std::string name;
  /// Null for a type of the user's choosing.
  std::shared_ptr<arrow::DataType> type;
};
/// The staged columns by their fields' names.
using UpsertColumns = std::map<std::string, UpsertColumn>;

/// Copies all of `staged` into `target`.
std::string InsertSql(const std::string& staged, const std::string& target);

/// Applies `staged` to `target` as if row by row: a version of a key replaces the one before it
/// unless both have a cursor and its own is older, and a deletion then removes the row. So the
/// result does not depend on where commits fall.
std::string UpsertSql(const StreamPlan& stream, const UpsertColumns& columns,
                      const std::string& staged, const std::string& target);

}  // namespace headrace::duckdb
