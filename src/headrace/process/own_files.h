#pragma once

#include <vector>

#include "headrace/process/command.h"

namespace headrace {

/// What a command needs in order to run at all, and may read in a sandbox: the system's programs
/// and libraries, its own and its interpreter's installation, and the files that its words name.
/// None lies in another. `program` is where its first word was found.
std::vector<fs::path> OwnFiles(const Command& command, const fs::path& program);

}  // namespace headrace
