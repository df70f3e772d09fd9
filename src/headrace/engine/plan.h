#pragma once

#include <string>
#include <vector>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace {

class Workers;

/// One run, decided. The connectors are configured, and outlive the plan.
struct Plan {
  std::string pipeline;
  Source* source = nullptr;
  std::vector<Transform*> transforms;
  Destination* destination = nullptr;

  /// What this run syncs.
  std::vector<StreamPlan> streams;
  /// All the pipeline's incremental streams, whether or not this run syncs them.
  std::vector<StreamId> incremental_streams;
  /// The source's streams that are left out only this time, and so keep any position they have.
  std::vector<StreamId> resting_streams;
  /// Every stream that the source has, so that a table's name does not depend on the selection.
  std::vector<StreamId> known_streams;

  Resources resources;
  /// See `StreamPlan::follows`.
  bool follow = false;
  /// Changes when the source's settings do, secrets aside.
  std::string source_fingerprint;

  /// Set if other processes can read shares of it.
  Workers* workers = nullptr;
  /// Set if this run may be started more than once. It then passes over what it has completed.
  std::string job;

  /// For each stream, the dead letters that `source` sends again. That moves no position.
  std::vector<std::vector<int64_t>> replayed_letters;
  bool replays() const { return !replayed_letters.empty(); }
};

}  // namespace headrace
