#pragma once

#include "headrace/core/standard_streams.h"
#include "headrace/relay/backend.h"

namespace headrace::singer {

/// `catalog` and `state` are the host's files, or null.
Status ServeTap(relay::Backend& backend, const Json& catalog, const Json& state,
                const ProtocolOutput& out);
Status ServeTarget(relay::Backend& backend, const ProtocolOutput& out);

}  // namespace headrace::singer
