#pragma once

#include <memory>
#include <string>

#include "headrace/connectors/duckdb/connection.h"
#include "headrace/connectors/sql/database.h"

namespace headrace::duckdb {

inline constexpr NameRules kNames{.ignores_case = true};

/// One schema of the connection's attached file, as a destination.
std::unique_ptr<sql::Database> MakeDatabase(std::unique_ptr<Connection> connection,
                                            std::string schema);

}  // namespace headrace::duckdb
