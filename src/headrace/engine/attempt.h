#pragma once

#include <functional>
#include <vector>

#include "headrace/engine/plan.h"
#include "headrace/engine/sync_record.h"

namespace headrace {

/// Where one try at a plan starts. Its vectors are parallel.
struct Attempt {
  /// The streams still to be read, with their tables filled in.
  std::vector<StreamPlan> streams;
  std::vector<SyncRecord::Table> tables;
  /// Each stream's number in the plan.
  std::vector<int> plan_index;

  /// What the destination holds.
  SyncRecord stored;
  /// The stored position, less the streams that start over.
  Position start;

  /// `is_done` says which of the plan's streams an earlier attempt completed. A stream whose table
  /// is gone, according to `has_table`, starts over.
  static Result<Attempt> Make(const Plan& plan, SyncRecord stored,
                              const std::function<bool(int)>& is_done,
                              const std::function<Result<bool>(const std::string&)>& has_table,
                              Log& log);

  ReadRequest Request(std::stop_token stop) const;
};

}  // namespace headrace
