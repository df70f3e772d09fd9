#pragma once

#include <functional>
#include <optional>
#include <string>

#include "headrace/app/summary.h"
#include "headrace/pipeline/pipeline.h"

namespace headrace::app {

struct RunOptions {
  PlanOptions plan;
  /// Read, and write nothing.
  bool dry_run = false;
  /// A dry run that stops after this many rows of each stream.
  std::optional<int64_t> limit;
  /// Called with the plan before anything is read or written. It may change the plan, or fail the
  /// run.
  std::function<Status(const Pipeline&, Plan&)> on_plan;
  /// Check the connectors even if they are as in the last run, which succeeded.
  bool always_check = false;
};

/// Hears how a run goes, on the thread that called `Run`. Its messages go to the runtime's log.
class RunObserver {
 public:
  virtual ~RunObserver() = default;
  /// Any thread may read `progress` until `Ended`.
  virtual void Began(const std::string& /*pipeline*/, const Progress& /*progress*/) {}
  /// The plan is made, and rows are about to flow. A run that fails earlier skips this.
  virtual void Reading() {}
  virtual void Ended() {}
};

struct RunResult {
  Status status;
  /// The plan was made, so a failure is not one of configuration.
  bool started = false;
  /// Nothing if the run failed before it had its connectors and its lock.
  std::optional<Summary> summary;

  Json SummaryJson() const { return summary ? summary->ToJson() : Json(); }
};

/// Runs a pipeline once: checks both ends, plans, loads, and stores the summary in the history.
/// It prints nothing, handles no signal, and ends early when the runtime's `stop` is set.
RunResult Run(PipelineSpec spec, const Runtime& runtime, const RunOptions& options,
              RunObserver& observer);

/// The same for a caller that has used the pipeline already, perhaps to take its lock.
RunResult Run(Pipeline& pipeline, const RunOptions& options, RunObserver& observer);

}  // namespace headrace::app
