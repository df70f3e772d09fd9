#pragma once

#include "headrace/core/catalog.h"
#include "headrace/protocols/singer/plugin.h"

namespace headrace::singer {

/// Runs `--discover`. A tap that lacks it, or ignores it, is known by the SCHEMA messages of a run
/// whose records are thrown away.
Result<Catalog> DiscoverStreams(const Plugin& tap, Settings& settings,
                                const ConnectorContext& context);

}  // namespace headrace::singer
