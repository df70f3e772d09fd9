#pragma once

#include <string>
#include <string_view>

#include "headrace/core/connector.h"
#include "headrace/process/command.h"

namespace headrace {

/// The command that starts a connector given as a command line or as `pip:REQUIREMENT`. Installs
/// it first if need be.
Result<Command> ResolveEntrypoint(std::string_view entrypoint, const ConnectorContext& context);

/// What stays the same about an entrypoint when it is upgraded: a package without its version.
std::string EntrypointIdentity(std::string_view entrypoint);

}  // namespace headrace
