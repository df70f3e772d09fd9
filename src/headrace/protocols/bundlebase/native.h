#pragma once

#include "headrace/core/files.h"
#include "headrace/headrace.h"
#include "headrace/protocols/bundlebase/endpoint.h"

namespace headrace::bundlebase {

/// For a connector in this process. Its buffers are used where they are.
EndpointPtr AsEndpoint(NativeConnector connector);

/// Loads a shared library with Bundlebase's C ABI. It is never unloaded, since its batches may
/// outlive any owner, and the runtimes of Go and Java cannot be.
Result<NativeConnector> LoadLibrary(const fs::path& file);

}  // namespace headrace::bundlebase
