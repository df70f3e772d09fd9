#pragma once

#include <memory>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace::postgres {

/// Reads the tables and views of a PostgreSQL database, or a query.
std::unique_ptr<Source> MakeSource(ConnectorContext context);

/// Writes each stream to a table in a PostgreSQL database.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

}  // namespace headrace::postgres
