#pragma once

#include <memory>

#include "headrace/core/source.h"

namespace headrace {

/// Runs a query over each batch, or over each whole stream, on DuckDB.
std::unique_ptr<Transform> MakeSqlTransform(ConnectorContext context);

}  // namespace headrace
