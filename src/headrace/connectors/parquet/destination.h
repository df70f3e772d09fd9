#pragma once

#include <memory>

#include "headrace/core/destination.h"

namespace headrace::parquet_files {

/// Writes each stream as `PATH/TABLE/*.parquet`.
std::unique_ptr<Destination> MakeDestination(ConnectorContext context);

}  // namespace headrace::parquet_files
