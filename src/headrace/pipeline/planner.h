#pragma once

#include <string>
#include <vector>

#include "headrace/core/destination.h"
#include "headrace/pipeline/spec.h"

namespace headrace {

/// The places in `streams` that `name` means: its one stream, or one for each namespace that has a
/// stream of that name.
Result<std::vector<size_t>> MatchStreams(const std::string& name,
                                         const std::vector<StreamId>& streams);

/// What `PlanStreams` would choose for a stream of which the user says nothing.
SyncMode DefaultSyncMode(const StreamInfo& stream);

/// Decides how each of the pipeline's streams is synced.
Result<std::vector<StreamPlan>> PlanStreams(const PipelineSpec& spec, const Catalog& catalog,
                                            const DestinationTraits& destination);

}  // namespace headrace
