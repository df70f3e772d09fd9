#pragma once

#include <memory>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace::duckdb {

/// Reads the tables and views of a DuckDB file, or a query.
std::unique_ptr<Source> MakeSource(ConnectorContext context);

/// Writes each stream to a table in a DuckDB file.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

}  // namespace headrace::duckdb
