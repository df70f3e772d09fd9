#pragma once

#include <memory>

#include "headrace/core/source.h"
#include "headrace/core/sql_function.h"

namespace headrace {

/// Starts the provider that `from` names, and gives the functions that `name` imports from it.
using FunctionLoader = std::function<Result<std::vector<SqlFunction>>(
    const std::string& name, const std::string& from, const ConnectorContext& context)>;

/// Runs a query over each batch, or over each whole stream, on DuckDB.
std::unique_ptr<Transform> MakeSqlTransform(FunctionLoader load, bool allow_external_code,
                                            ConnectorContext context);

}  // namespace headrace
