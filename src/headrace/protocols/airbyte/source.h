#pragma once

#include <memory>
#include <string>

#include "headrace/core/source.h"

namespace headrace::airbyte {

/// `entrypoint` is a command line or `pip:REQUIREMENT`. It is looked for at first use.
std::unique_ptr<Source> MakeSource(std::string entrypoint, ConnectorContext context);

}  // namespace headrace::airbyte
