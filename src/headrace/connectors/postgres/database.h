#pragma once

#include <array>
#include <memory>
#include <string>

#include "headrace/connectors/sql/database.h"
#include "headrace/drivers/postgres/address.h"

namespace headrace::postgres {

inline constexpr auto kSystemColumns =
    std::to_array<std::string_view>({"tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"});
inline constexpr NameRules kNames{.max_bytes = 63, .system_columns = kSystemColumns};

/// One schema of a database, as a destination.
Result<std::unique_ptr<sql::Database>> OpenDatabase(const Address& address, std::string schema);

}  // namespace headrace::postgres
