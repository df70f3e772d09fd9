#pragma once

#include <memory>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace::postgres {

/// Reads the tables and views of a PostgreSQL database, or a query.
std::unique_ptr<Source> MakeSource(ConnectorContext context);

/// Writes each stream to a table in a PostgreSQL database.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

/// The same with the settings of Rapidbyte's `source-postgres` and `dest-postgres`.
std::unique_ptr<Source> MakeRapidbyteSource(ConnectorContext context);
std::unique_ptr<Destination> MakeRapidbyteDestination(ConnectorContext context);

}  // namespace headrace::postgres
