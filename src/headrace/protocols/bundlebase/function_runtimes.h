#pragma once

#include "headrace/process/launcher.h"
#include "headrace/protocols/bundlebase/functions.h"

namespace headrace::bundlebase {

Result<FunctionProviderPtr> StartFunctionProcess(Program program, const ConnectorContext& context);
Result<FunctionProviderPtr> LoadFunctionLibrary(const fs::path& file);
FunctionProviderPtr AsFunctionProvider(NativeFunctions functions);

}  // namespace headrace::bundlebase
