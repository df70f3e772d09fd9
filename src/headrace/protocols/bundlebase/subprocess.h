#pragma once

#include "headrace/process/launcher.h"
#include "headrace/protocols/bundlebase/provider.h"

namespace headrace::bundlebase {

/// Starts a connector that speaks JSON-RPC, and shakes hands with it.
Result<std::unique_ptr<Provider>> StartSubprocess(Program program, const ConnectorContext& context,
                                                  const std::stop_token& stop);

}  // namespace headrace::bundlebase
