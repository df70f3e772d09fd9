#pragma once

#include <string>
#include <vector>

#include "headrace/core/installation.h"

namespace headrace::cli {

/// Runs one command and returns its exit code.
int RunCommandLine(const std::vector<std::string>& words, const std::string& version,
                   const Installation& installation);

}  // namespace headrace::cli
