#include "headrace/app/run.h"

#include <algorithm>

#include "headrace/app/outcome.h"
#include "headrace/app/run_checks.h"
#include "headrace/engine/run.h"

namespace headrace::app {
namespace {

constexpr int64_t kMostSampleRows = 100;

class Execution {
 public:
  Execution(Pipeline& pipeline, const RunOptions& options, RunObserver& observer)
      : pipeline_(pipeline), options_(options), observer_(observer) {}

  RunResult Perform() && {
    observer_.Began(pipeline_.spec().name, progress_);
    result_.status = Guarded([this] { return RunAndRecord(); });
    observer_.Ended();
    return std::move(result_);
  }

 private:
  bool dry_run() const { return options_.dry_run || options_.limit; }

  Status RunAndRecord() {
    ARROW_ASSIGN_OR_RAISE(Destination * destination, pipeline_.GetDestination());
    ARROW_RETURN_NOT_OK(pipeline_.GetTransforms());
    // Before the source reads its settings, which a run that is just ending may still rotate.
    ARROW_RETURN_NOT_OK(pipeline_.Lock());
    ARROW_ASSIGN_OR_RAISE(Source * source, pipeline_.GetSource());
    ARROW_ASSIGN_OR_RAISE(StateStore * state, pipeline_.GetState());

    if (!dry_run()) ARROW_RETURN_NOT_OK(pipeline_.Explain(state->BeginRun().Value(&run_)));
    RunChecks checks(pipeline_, *state, run_, !dry_run() && !options_.always_check);
    Status outcome = pipeline_.Explain(
        Guarded([&] { return PlanAndLoad(*source, *destination, *state, checks); }));
    if (outcome.ok() && !dry_run()) checks.Remember();
    if (!outcome.ok() && !pipeline_.stop().stop_requested()) outcome = Diagnose(outcome, checks);
    const Summary& summary = result_.summary.emplace(Summarise(*destination, outcome));
    if (dry_run()) return outcome;
    return outcome & pipeline_.Explain(state->EndRun(run_, summary.status, Dump(summary.ToJson())));
  }

  /// A check that was skipped may know the cause of a failure better.
  Status Diagnose(const Status& failure, const RunChecks& checks) {
    Status checked = checks.CatchUp();
    if (checked.ok() || checked.IsCancelled()) return failure;
    if (checked.message() != failure.message()) pipeline_.log().Warn(failure.message());
    // If no row was read, the run ends as it would have with the check in its place.
    result_.started = std::ranges::any_of(
        progress_.Snapshot().streams, [](const auto& stream) { return stream.received.rows > 0; });
    return checked;
  }

  Status PlanAndLoad(Source& source, Destination& destination, StateStore& state,
                     RunChecks& checks) {
    Log& log = pipeline_.log();
    if (!dry_run()) ARROW_RETURN_NOT_OK(checks.Check(destination, "destination"));
    log.Info("Checking the source and discovering its streams");
    ARROW_RETURN_NOT_OK(checks.Check(source, "source"));
    ARROW_ASSIGN_OR_RAISE(Plan plan, pipeline_.MakePlan(options_.plan));
    if (options_.on_plan) ARROW_RETURN_NOT_OK(options_.on_plan(pipeline_, plan));

    result_.started = true;
    pipeline_.connector_store().Attach(state, dry_run() ? std::nullopt : std::optional(run_));
    log.Info("Reading ", plan.streams.size(), plan.streams.size() == 1 ? " stream" : " streams");
    observer_.Reading();
    if (dry_run()) return Preview(plan);
    const Status outcome = RunPlan(plan, state, run_, progress_, log, pipeline_.stop());
    if (std::ranges::any_of(plan.streams, &StreamPlan::captures_changes)) {
      const auto stored = outcome.ok() ? SyncRecord() : pipeline_.ReadRecord();
      const auto lag =
          source.change_log()->Close(outcome, stored.ok() ? &stored->position : nullptr);
      if (lag) progress_.Update([&](RunReport& report) { report.lag = lag; });
    }
    return outcome;
  }

  Status Preview(const Plan& plan) {
    PreviewOptions preview{.limit = options_.limit};
    if (preview.limit) preview.sample_rows = std::min(*preview.limit, kMostSampleRows);
    ARROW_ASSIGN_OR_RAISE(SyncRecord stored, pipeline_.ReadRecord());
    return PreviewPlan(plan, std::move(stored), preview, progress_, pipeline_.log(),
                       pipeline_.stop())
        .Value(&samples_);
  }

  Summary Summarise(const Destination& destination, const Status& outcome) {
    RunReport report = progress_.Snapshot();
    for (StreamReport& stream : report.streams) {
      const int64_t letters = pipeline_.connector_store().dead_letter_count(stream.id.Qualified());
      stream.received.rejected += letters;
      stream.committed.rejected += letters;
    }
    return {.pipeline = pipeline_.spec().name,
            .destination = destination.Identity(),
            .transactional = destination.traits().transactional,
            .dry_run = dry_run(),
            .on_data_error = pipeline_.spec().on_data_error,
            .report = std::move(report),
            .findings = pipeline_.log().TakeFindings(),
            .samples = std::move(samples_),
            .seconds = SecondsSince(start_),
            .status = StatusWord(outcome),
            .error = ErrorJson(outcome, pipeline_.log())};
  }

  Pipeline& pipeline_;
  const RunOptions& options_;
  RunObserver& observer_;
  Clock::time_point start_ = Clock::now();
  Progress progress_;
  Samples samples_;
  int64_t run_ = 0;
  RunResult result_;
};

}  // namespace

RunResult Run(PipelineSpec spec, const Runtime& runtime, const RunOptions& options,
              RunObserver& observer) {
  Pipeline pipeline(std::move(spec), runtime);
  return Run(pipeline, options, observer);
}

RunResult Run(Pipeline& pipeline, const RunOptions& options, RunObserver& observer) {
  return Execution(pipeline, options, observer).Perform();
}

}  // namespace headrace::app
