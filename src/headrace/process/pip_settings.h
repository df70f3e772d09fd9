#pragma once

#include <map>
#include <string>
#include <string_view>

#include "headrace/base/files.h"

namespace headrace {

/// Values by the name of pip's long option, without its dashes.
using PipSettings = std::map<std::string, std::string>;

/// What `pip install` would take from its files and the PIP_* variables, if it ran in `folder`.
Result<PipSettings> ReadPipSettings(const fs::path& folder);

/// The values of a pip.conf, each under `SECTION.NAME`. Fails on what is not plain INI, and quotes
/// none of it.
Result<PipSettings> ParsePipConfig(std::string_view text);

}  // namespace headrace
