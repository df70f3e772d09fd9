#pragma once

#include "headrace/core/standard_streams.h"
#include "headrace/relay/backend.h"

// The two long commands of a served connector. `catalog` is the host's `--catalog`.
namespace headrace::airbyte {

Status ServeRead(relay::Backend& backend, const Json& catalog, const Json& state,
                 const ProtocolOutput& out);
Status ServeWrite(relay::Backend& backend, const Json& catalog, const ProtocolOutput& out);

}  // namespace headrace::airbyte
