#pragma once

#include "headrace/core/source.h"
#include "headrace/locations/provider.h"

namespace headrace::locations {

/// All the connector's locations as one stream, which is incremental by their versions.
std::unique_ptr<Source> MakeSource(ProviderType type, ConnectorContext context);

}  // namespace headrace::locations
