#pragma once

#include <memory>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace::sqlite {

/// Reads the tables and views of an SQLite file, or a query.
std::unique_ptr<Source> MakeSource(ConnectorContext context);

/// Writes each stream to a table in an SQLite file.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

}  // namespace headrace::sqlite
