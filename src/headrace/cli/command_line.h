#pragma once

#include <string>
#include <vector>

#include "headrace/headrace.h"

namespace headrace::cli {

/// Runs one command and returns its exit code.
int RunCommandLine(const std::vector<std::string>& words, const std::string& version,
                   const Host& host);

/// See `headrace::Call`.
Outcome RunEmbedded(const std::vector<std::string>& words, const std::string& version,
                    const Host& host);

}  // namespace headrace::cli
