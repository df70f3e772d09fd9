#pragma once

#include <memory>

#include "headrace/engine/plan.h"

namespace headrace {

/// What stands in for the plan's source: it reads `plan.parallel_streams` shares of `request` at
/// once, and sends their events as those of one read. Null if the source is to read the request by
/// itself, with the reason logged if the plan asks for more.
Result<std::unique_ptr<Source>> ReadInParallel(const Plan& plan, const ReadRequest& request,
                                               Log& log);

}  // namespace headrace
