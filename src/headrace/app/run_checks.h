#pragma once

#include <string>
#include <vector>

#include "headrace/base/clock.h"
#include "headrace/pipeline/pipeline.h"

namespace headrace::app {

/// The checks with which a run begins. A `CostlyCheck` is skipped if the pipeline's last run
/// succeeded, and nothing about that connector has changed since the check passed within a day.
class RunChecks {
 public:
  /// `run` has begun in `state`. With `may_skip` false, nothing is recalled.
  RunChecks(Pipeline& pipeline, StateStore& state, int64_t run, bool may_skip)
      : pipeline_(pipeline), state_(state), run_(run), may_skip_(may_skip) {}

  Status Check(Connector& connector, const std::string& role);

  /// After a success: lets the next run skip them.
  void Remember();
  /// After a failure: makes those that were skipped, and gives the first that fails.
  Status CatchUp() const;

 private:
  struct End {
    Connector* connector = nullptr;
    std::string role;
    bool skipped = false;
  };

  /// Empty if the connector has to be checked each time.
  Result<std::string> Seal(Connector& connector) const;
  Result<bool> PassedLastTime(const std::string& role, const std::string& seal);

  Pipeline& pipeline_;
  StateStore& state_;
  int64_t run_;
  bool may_skip_;
  /// Of the oldest check that this run relies on, in Unix milliseconds.
  int64_t checked_at_ = UnixMilliseconds();
  std::vector<End> ends_;
};

}  // namespace headrace::app
