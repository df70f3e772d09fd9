#pragma once

#include <string>

#include "headrace/core/files.h"

namespace headrace {

/// A small text file as UTF-8 with `\n` line ends, whichever Unicode form and line ends it was
/// saved with. A legacy code page is refused rather than guessed: it could garble a password.
Result<std::string> ReadTextFile(const fs::path& path, size_t max_bytes);

}  // namespace headrace
