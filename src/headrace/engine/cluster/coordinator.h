#pragma once

#include <memory>
#include <stop_token>
#include <utility>

#include "headrace/engine/plan.h"

namespace headrace {

/// A cluster's processes, which do `RunTask` for a run.
class Workers {
 public:
  virtual ~Workers() = default;

  /// How many tasks they can do at once.
  virtual int count() const = 0;
  /// Takes a `TaskOrder`, and returns a number that no other task has.
  virtual Result<int> Submit(const Json& order) = 0;
  /// Waits for some task's number and `TaskReport`, which comes once however often it was run.
  virtual Result<std::pair<int, Json>> Next(const std::stop_token& stop) = 0;
  virtual void CancelAll() = 0;
};

/// The `most` of `Source::Divide`, for so many readers.
int MostShares(int readers);

/// What stands in for the plan's source and transforms: it has the workers read `request`, and
/// sends their committables and checkpoints in order. Null, with the reason logged, if the request
/// is better read by this process.
Result<std::unique_ptr<Source>> Distribute(const Plan& plan, const ReadRequest& request,
                                           int64_t run, Log& log);

}  // namespace headrace
