#pragma once

#include "headrace/cli/commands.h"
#include "headrace/relay/backend.h"

namespace headrace::cli {

/// The connector that `spec` names, outside any pipeline. Its settings go under those that
/// `Configure` gets. Without a `role`, its name may tell one. `call` must outlive it.
std::unique_ptr<relay::Backend> MakeBackend(ConnectorSpec spec, std::optional<relay::Role> role,
                                            const Invocation& call);

/// From `--as`.
std::optional<relay::Role> GivenRole(const std::string& role);

}  // namespace headrace::cli
