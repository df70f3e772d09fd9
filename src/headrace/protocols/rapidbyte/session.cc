#include "headrace/protocols/rapidbyte/session.h"

#include <algorithm>
#include <atomic>
#include <deque>

#include <arrow/record_batch.h>

#include "headrace/core/text.h"
#include "headrace/protocols/rapidbyte/worker.h"
#include "headrace/relay/session.h"

namespace headrace::rapidbyte {
namespace {

/// Each run tends to hold a connection. Beyond this many, the one that has rested longest is ended.
constexpr int kMostOpenRuns = 8;
constexpr std::chrono::seconds kStopGrace{10};

/// One stream's way into the guest. Rows are counted over all its runs.
///
/// The two sides number their checkpoints independently, so an id proves nothing. What a
/// destination's checkpoint does say is how many records it has committed.
class Lane {
 public:
  Lane(const Guest& guest, StreamPlan plan)
      : guest_(guest), plan_(std::move(plan)), qualified_(plan_.info.id.Qualified()) {
    plan_.info.id = {plan_.table};
  }

  /// A run without input, in which upstream's destination makes its tables and forgets the rows
  /// that it would otherwise skip.
  Status Preflight() {
    if (plan_.replaces || std::exchange(prepared_, true)) return Status::OK();
    return At(Worker(guest_, MakePorts(), Context()).Finish().status(), "preflight");
  }

  Status Send(const BatchPtr& batch) {
    ARROW_RETURN_NOT_OK(Open());
    sent_ += batch->num_rows();
    last_used_ = Clock::now();
    // Only a table that is replaced has to be made from a frame without rows.
    const bool needed =
        batch->num_rows() > 0 || (plan_.replaces && sent_ == 0 && HasOwnColumns(*batch));
    return needed ? worker_->Send(batch) : Status::OK();
  }

  Status Open() {
    if (worker_) return Status::OK();
    ARROW_RETURN_NOT_OK(Preflight());
    prepared_ = false;
    Ports ports = MakePorts();
    ports.checkpoint = [this](const Checkpoint& checkpoint) {
      in_this_run_ = std::max<int64_t>(in_this_run_, std::min(checkpoint.records, taken_.load()));
      checkpointed_ = true;
      return Status::OK();
    };
    worker_ = std::make_unique<Worker>(guest_, std::move(ports), Context(), &taken_);
    return Status::OK();
  }

  /// Tells the guest that its input has ended.
  Status Close() {
    const std::unique_ptr<Worker> worker = std::move(worker_);
    if (!worker) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(const int64_t set_aside, worker->Finish());
    const int64_t rows = taken_.exchange(0);
    const bool vouched = checkpointed_.exchange(false) && in_this_run_ + set_aside >= rows;
    // Where there is no cursor to move, success is confirmation enough.
    if (!doubted_ && (vouched || rows == 0 || !plan_.incremental())) {
      in_earlier_runs_ += rows;
      in_this_run_ = 0;
    } else if (!std::exchange(doubted_, true)) {
      in_earlier_runs_ += in_this_run_;
      guest_.context().log->Warn(guest_.reference().id, " confirmed only ", in_earlier_runs_,
                                 " of ", sent_, " rows of stream ", Quote(qualified_),
                                 " with a checkpoint, so ",
                                 "the cursor stays where it is and the next run sends them again");
    }
    return Status::OK();
  }

  void Break() { worker_.reset(); }
  Status Watch() { return worker_ ? worker_->Watch() : Status::OK(); }

  bool open() const { return worker_ != nullptr; }
  bool started() const { return last_used_ != Clock::time_point(); }
  const StreamPlan& plan() const { return plan_; }
  Clock::time_point last_used() const { return last_used_; }
  int64_t sent() const { return sent_; }
  int64_t confirmed() const { return in_earlier_runs_ + (doubted_ ? 0 : in_this_run_.load()); }

 private:
  Ports MakePorts() const {
    return {.stream = plan_.table, .qualified_stream = qualified_, .stop_grace = kStopGrace};
  }
  std::string Context() const { return StreamContext(plan_, {}, guest_.context().resources); }

  const Guest& guest_;
  /// Under its table's name.
  StreamPlan plan_;
  std::string qualified_;
  bool prepared_ = false;
  bool doubted_ = false;
  Clock::time_point last_used_;
  int64_t sent_ = 0;
  int64_t in_earlier_runs_ = 0;
  std::atomic<int64_t> taken_ = 0;
  std::atomic<int64_t> in_this_run_ = 0;
  std::atomic<bool> checkpointed_ = false;
  std::unique_ptr<Worker> worker_;
};

class GuestSession final : public relay::PassingSession {
 public:
  explicit GuestSession(const Guest& guest) : guest_(guest) {}

  Status Prepare(const std::vector<StreamPlan>& streams) override {
    covered_.resize(streams.size());
    for (const StreamPlan& stream : streams) {
      ARROW_RETURN_NOT_OK(
          At(lanes_.emplace_back(guest_, stream).Preflight(), "table ", Quote(stream.table)));
    }
    return Status::OK();
  }

  /// The guest has its own policies.
  Status Adapt(Rows& /*rows*/) override { return Status::OK(); }

  Result<int64_t> Commit(std::vector<TableLoad> loads, const Receipt& receipt) override {
    Waiting& waiting = waiting_.emplace_back(Waiting{.epoch = receipt.epoch});
    for (const TableLoad& load : loads) waiting.rows[load.stream] = lanes_[load.stream].sent();
    for (const TableLoad& load : loads) {
      Lane& lane = lanes_[load.stream];
      if (!load.last) continue;
      // Nothing of it may count as done before its run has succeeded.
      waiting.rows[load.stream] = INT64_MAX;
      const Status opened = lane.started() ? Status::OK() : lane.Open();
      ARROW_RETURN_NOT_OK(
          Judged(At(opened.ok() ? lane.Close() : opened, "table ", Quote(lane.plan().table))));
      waiting.rows[load.stream] = lane.sent();
    }
    Correlate();
    return acknowledged_;
  }

  Status Watch() override {
    Correlate();
    for (Lane& lane : lanes_) {
      if (const Status status = lane.Watch(); !status.ok())
        return Judged(At(status, "table ", Quote(lane.plan().table)));
    }
    return Status::OK();
  }

  int64_t acknowledged() const override { return acknowledged_; }
  bool ending_acknowledges() const override { return false; }

  /// The last commit has ended every run.
  Status Finish() override { return Status::OK(); }

  Status Break() override {
    BreakAll();
    return RetryWouldRepeat() ? Repeats(Status::Invalid("it stopped")) : Status::OK();
  }

 private:
  struct Waiting {
    int64_t epoch = 0;
    /// By stream, how many have to be confirmed.
    std::map<int, int64_t> rows;
  };

  Status Send(int stream, const BatchPtr& batch) override {
    if (!lanes_[stream].open()) ARROW_RETURN_NOT_OK(Judged(MakeRoom()));
    return Judged(lanes_[stream].Send(batch));
  }

  Status MakeRoom() {
    std::vector<Lane*> endable;
    for (Lane& lane : lanes_) {
      if (lane.open() && !lane.plan().replaces) endable.push_back(&lane);
    }
    if (std::ssize(endable) < kMostOpenRuns) return Status::OK();
    return (*std::ranges::min_element(endable, {}, &Lane::last_used))->Close();
  }

  void Correlate() {
    const auto is_confirmed = [this](const auto& need) {
      return lanes_[need.first].confirmed() >= need.second;
    };
    for (; !waiting_.empty() && std::ranges::all_of(waiting_.front().rows, is_confirmed);
         waiting_.pop_front()) {
      for (const auto& [stream, rows] : waiting_.front().rows) covered_[stream] = rows;
      acknowledged_ = waiting_.front().epoch;
    }
  }

  void BreakAll() {
    for (Lane& lane : lanes_) lane.Break();
    Correlate();
  }

  /// Whether rows are appended for good that the stored position does not cover.
  bool RetryWouldRepeat() const {
    for (size_t stream = 0; stream < lanes_.size(); ++stream) {
      const StreamPlan& plan = lanes_[stream].plan();
      const bool appends = plan.write_mode == WriteMode::kAppend && !plan.replaces;
      if (appends && lanes_[stream].confirmed() > covered_[stream]) return true;
    }
    return false;
  }

  static Status Repeats(const Status& status) {
    ErrorInfo info = ErrorInfo::Of(status);
    info.safe_to_retry = false;
    info.commit_state = info.commit_state.value_or(CommitState::kAfterCommitConfirmed);
    return MakeError(
        info, status.message() + ", having committed rows that another run will append again");
  }

  /// Any failure ends every run, and is not retried if that would repeat rows.
  Status Judged(const Status& status) {
    if (status.ok()) return status;
    BreakAll();
    return RetryWouldRepeat() && !status.IsCancelled() ? Repeats(status) : status;
  }

  const Guest& guest_;
  std::deque<Lane> lanes_;
  std::deque<Waiting> waiting_;
  /// By stream, the rows up to `acknowledged_`.
  std::vector<int64_t> covered_;
  int64_t acknowledged_ = 0;
};

}  // namespace

std::unique_ptr<WriteSession> OpenSession(const Guest& guest) {
  return std::make_unique<GuestSession>(guest);
}

}  // namespace headrace::rapidbyte
