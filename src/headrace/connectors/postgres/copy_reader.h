#pragma once

#include <string>

#include "headrace/connectors/sql/reader.h"
#include "headrace/drivers/postgres/connection.h"

namespace headrace::postgres {

inline constexpr const char* kBeginSnapshot =
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL "
    "idle_in_transaction_session_timeout = 0";

/// Reads the stream's selected columns of `FROM ... WHERE ...`, given as `rest`, by binary COPY.
Status CopyRows(Connection& connection, const StreamPlan& stream, const std::string& rest,
                const RowsSink& send);

}  // namespace headrace::postgres
