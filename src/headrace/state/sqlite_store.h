#pragma once

#include <memory>
#include <string>

#include "headrace/core/files.h"
#include "headrace/state/store.h"

namespace headrace {

/// Opens or creates the private SQLite file that any number of pipelines share.
Result<std::unique_ptr<StateStore>> OpenSqliteStore(const fs::path& file, std::string pipeline);

}  // namespace headrace
