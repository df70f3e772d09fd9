#pragma once

#include "headrace/process/launcher.h"
#include "headrace/protocols/bundlebase/endpoint.h"

namespace headrace::bundlebase {

/// Starts a connector that speaks JSON-RPC, and shakes hands with it.
Result<EndpointPtr> StartSubprocess(Program program, const ConnectorContext& context);

}  // namespace headrace::bundlebase
