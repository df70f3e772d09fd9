#pragma once

#include <vector>

#include "headrace/core/catalog.h"
#include "headrace/core/json.h"

namespace headrace::airbyte {

/// From the payload of a CATALOG message.
Result<Catalog> ParseCatalog(const Json& catalog);

/// The content of the `--catalog` file.
Json ConfiguredCatalog(const std::vector<StreamPlan>& streams);

}  // namespace headrace::airbyte
