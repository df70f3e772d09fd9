#include "headrace/app/cluster/task.h"

#include "headrace/app/findings_json.h"
#include "headrace/base/text.h"
#include "headrace/engine/cluster/task.h"
#include "headrace/pipeline/file/pipeline_file.h"

namespace headrace::app {
namespace {

/// For the run's own first try, on a worker that is gone, to notice and let go.
constexpr std::chrono::seconds kWaitForLock{15};

Result<PipelineSpec> SpecForTask(const ClusterTaskOptions& options, const Json& job) {
  if (job.at("version") != options.version) {
    return ConfigError("a worker has Headrace ", options.version, " and this command is ",
                       StringMember(job, "version"), ". Install the same on all.");
  }
  ARROW_ASSIGN_OR_RAISE(
      PipelineSpec spec,
      At(ParsePipeline(job.at("pipeline"), options.pipeline_file), "on a worker"));
  if (!spec.state_in_postgres) {
    return ConfigError(
        "--cluster needs 'state: {backend: postgres, connection: URL}'. The state is in ",
        "SQLite, which machines cannot share or lock.");
  }
  if (!Exists(spec.base_folder).ValueOr(false)) {
    return ConfigError(
        "a worker has no folder ", Quote(spec.base_folder.string()), ", where the pipeline's ",
        "relative paths start. Share it, or set 'working_directory' to one that all have.");
  }
  return spec;
}

Status AwaitLock(Pipeline& pipeline) {
  const Clock::time_point deadline = Clock::now() + kWaitForLock;
  Status locked = pipeline.Lock();
  for (; locked.Equals(AlreadyRunning()) && Clock::now() < deadline; locked = pipeline.Lock()) {
    ARROW_RETURN_NOT_OK(Sleep(std::chrono::milliseconds(200), pipeline.stop()));
  }
  return locked;
}

Status Coordinate(Pipeline& pipeline, const Json& job, Workers& workers,
                  const ClusterTaskOptions& options, RunObserver& observer, Json& result) {
  ARROW_RETURN_NOT_OK(AwaitLock(pipeline));
  RunOptions distributed = options.run;
  // A task cannot tell that a check was skipped, and so would trust a read that finds nothing.
  distributed.always_check = true;
  distributed.on_plan = [&](const Pipeline& /*pipeline*/, Plan& plan) {
    plan.job = job.at("id");
    plan.workers = plan.rotates_token ? nullptr : &workers;
    if (plan.workers == nullptr) {
      pipeline.log().Info("Running as one task, because the source has a refresh token to rotate");
    }
    return Status::OK();
  };
  const RunResult run = Run(pipeline, distributed, observer);
  result = {{"summary", run.SummaryJson()},
            {"output", run.summary ? options.describe(*run.summary) : ""},
            {"started", run.started}};
  return run.status;
}

Status ReadSplit(Pipeline& pipeline, const Json& job, const PlanOptions& options, Json& result) {
  ARROW_ASSIGN_OR_RAISE(const TaskOrder order, TaskOrder::FromJson(job.at("order")));
  ARROW_ASSIGN_OR_RAISE(StateStore * state, pipeline.GetState());
  ARROW_ASSIGN_OR_RAISE(Plan plan, pipeline.MakePlan(options));
  pipeline.connector_store().Attach(*state, order.run);
  const TaskReport report =
      RunTask(std::move(plan), order, *state, pipeline.log(), pipeline.stop());
  result = report.ToJson();
  result["findings"] = FindingsMessage(pipeline.log().TakeFindings());
  return pipeline.Explain(report.outcome);
}

}  // namespace

Json DoClusterTask(WorkerLink& link, Runtime runtime, const ClusterTaskOptions& options,
                   RunObserver& observer) {
  runtime.stop = link.stop();
  Json result = Json::object();
  const Status outcome = Guarded([&]() -> Status {
    ARROW_ASSIGN_OR_RAISE(const Json job, link.ReceiveJob());
    ARROW_ASSIGN_OR_RAISE(PipelineSpec spec, SpecForTask(options, job));
    Pipeline pipeline(std::move(spec), runtime);
    return job.contains("order") ? ReadSplit(pipeline, job, options.run.plan, result)
                                 : Coordinate(pipeline, job, link, options, observer, result);
  });
  result["error"] = StatusToJson(outcome);
  if (!outcome.ok()) result["error"]["message"] = runtime.log->Mask(MessageWithCause(outcome));
  result["metrics"] = runtime.log->metrics().ToJson();
  return {{"result", std::move(result)}};
}

}  // namespace headrace::app
