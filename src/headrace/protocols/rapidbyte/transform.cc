#include <arrow/record_batch.h>

#include "headrace/codec/transform_output.h"
#include "headrace/core/holding.h"
#include "headrace/core/text.h"
#include "headrace/protocols/rapidbyte/worker.h"

namespace headrace::rapidbyte {
namespace {

/// A guest may keep rows for as long as its run lasts, and nothing says whether it does.
class GuestRuns final : public RowHolder {
 public:
  GuestRuns(const Guest& guest, const std::vector<StreamPlan>& streams, EventSink& out)
      : guest_(guest),
        streams_(streams),
        output_(streams, *guest.context().log, out),
        workers_(streams.size()) {}

  Status Take(Rows rows) override {
    const int stream = rows.stream;
    const BatchPtr batch = rows.batch;
    ARROW_RETURN_NOT_OK(output_.NoteInput(std::move(rows)));
    if (!workers_[stream]) Start(stream);
    // Guests never get a frame without rows from upstream's sources.
    return Placed(stream, batch->num_rows() > 0 ? workers_[stream]->Send(batch) : Status::OK());
  }

  Status Flush(int stream) override {
    const std::unique_ptr<Worker> worker = std::move(workers_[stream]);
    if (!worker) return Status::OK();
    ARROW_RETURN_NOT_OK(Placed(stream, worker->Finish().status()));
    return output_.EnsureBatch(stream);
  }

 private:
  void Start(int stream) {
    const StreamPlan& plan = streams_[stream];
    workers_[stream] = std::make_unique<Worker>(
        guest_,
        Ports{.stream = plan.info.id.name,
              .qualified_stream = plan.info.id.Qualified(),
              .emit = [this, stream](const BatchPtr& batch,
                                     int64_t) { return output_.Send(stream, *batch); }},
        StreamContext(plan, {}, guest_.context().resources));
  }

  Status Placed(int stream, const Status& status) const {
    return status.ok()
               ? status
               : At(status, "transform: stream ", Quote(streams_[stream].info.id.Qualified()));
  }

  const Guest& guest_;
  const std::vector<StreamPlan>& streams_;
  TransformOutput output_;
  std::vector<std::unique_ptr<Worker>> workers_;
};

class GuestTransform final : public GuestConnector<Transform> {
 public:
  using GuestConnector::GuestConnector;

  Status Run(const std::vector<StreamPlan>& streams, EventSource& in, EventSink& out) override {
    ARROW_RETURN_NOT_OK(At(guest().Compile(), "transform"));
    GuestRuns runs(guest(), streams, out);
    return RunHolding(streams, runs, in, out);
  }
};

}  // namespace

std::unique_ptr<Transform> MakeTransform(Reference reference, ConnectorContext context) {
  return std::make_unique<GuestTransform>(std::move(reference), abi::Role::kTransform,
                                          std::move(context));
}

}  // namespace headrace::rapidbyte
