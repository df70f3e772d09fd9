#pragma once

#include <string>

#include "headrace/process/launcher.h"

namespace headrace {

/// A hash that changes with the program's code and with how it is started.
///
/// Empty if that cannot be known: for a command line, which may load anything, an editable install,
/// an image that is not here yet, or a container whose options may put other code in it.
std::string ProgramStamp(const Program& program, const ConnectorContext& context);

}  // namespace headrace
