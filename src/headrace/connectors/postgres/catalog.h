#pragma once

#include <string>

#include "headrace/core/catalog.h"
#include "headrace/drivers/postgres/connection.h"

// Each stream's `native` is a JSON object with:
//   relation   its SQL
//   is_table   whether its rows have a place in storage, by which they can be ordered and divided
//   columns    by name: `cast`, applied when it is decoded, and `type`, under which it passes
//   through types      the enums and domains that those types need, each after what it depends on

namespace headrace::postgres {

/// The tables and views that the user can read, in `schema` or, if that is empty, in all.
Result<Catalog> DiscoverTables(Connection& connection, const std::string& schema);

Result<StreamInfo> DescribeQuery(Connection& connection, const std::string& name,
                                 const std::string& query);

}  // namespace headrace::postgres
