#pragma once

#include <memory>

#include "headrace/core/destination.h"

namespace headrace::duckdb {

/// Writes each stream to a table in a DuckDB file.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

}  // namespace headrace::duckdb
