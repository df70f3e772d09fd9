#pragma once

#include <string>

#include "headrace/base/files.h"
#include "headrace/core/connector.h"

namespace headrace {

/// The uv that HEADRACE_UV names, else the one that came with Headrace, else one on PATH. Empty if
/// there is none, or the variable is `off`.
Result<fs::path> FindUv(const Installation& installation);

/// Makes `venv` anew with `requirement` in it, as `python -m venv` and pip would. `scratch` is a
/// private folder.
///
/// `python` becomes another installed interpreter if the package does not support it, unless the
/// user chose it. After a failure pip may still succeed, and the error says why it is pip's turn.
Status InstallWithUv(const fs::path& uv, const std::string& requirement, const fs::path& venv,
                     const fs::path& scratch, std::string& python, const ConnectorContext& context);

}  // namespace headrace
