#pragma once

#include <memory>

#include "headrace/core/source.h"
#include "headrace/pipeline/spec.h"

namespace headrace {

/// Whether the transform that `spec` describes is for this stream.
bool AppliesTo(const ConnectorSpec& spec, const StreamId& stream);

/// `inner`, which then sees nothing of the streams that it is not for.
std::unique_ptr<Transform> LimitToStreams(std::unique_ptr<Transform> inner, ConnectorSpec spec);

}  // namespace headrace
