#include "headrace/engine/parallel_streams.h"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <thread>

#include "headrace/base/text.h"
#include "headrace/core/concurrent_source.h"
#include "headrace/engine/cluster/coordinator.h"

namespace headrace {
namespace {

/// Passes on the events of one share under their streams' numbers in the whole request.
class ShareSink final : public EventSink {
 public:
  ShareSink(const ReadRequest& whole, const InputSplit& share, std::mutex& turn, EventSink& out)
      : share_(share), turn_(turn), out_(out) {
    const auto own = std::ranges::count_if(
        share.streams, [&](int index) { return whole.streams[index].incremental(); });
    has_position_ = own > 0;
    has_whole_position_ = own == std::ranges::count_if(whole.streams, &StreamPlan::incremental);
  }

  Status Send(Event event) override {
    if (std::holds_alternative<SharedCheckpoint>(event)) {
      // It would take the place of the other shares' bookmarks, and claim to cover their rows.
      if (!has_position_) return Status::OK();
      if (!has_whole_position_) {
        return DataError("it now keeps one state for all its streams, which several processes ",
                         "cannot share. Run once without 'resources.parallel_streams'.");
      }
    }
    const auto renumber = [this](auto& kind) {
      if constexpr (requires { kind.stream; }) kind.stream = share_.streams.at(kind.stream);
    };
    std::visit(renumber, event);
    // The channel adds up its senders' waits, which would otherwise outgrow the run's time.
    const std::scoped_lock lock(turn_);
    return out_.Send(std::move(event));
  }

 private:
  const InputSplit& share_;
  std::mutex& turn_;
  EventSink& out_;
  bool has_position_ = false;
  bool has_whole_position_ = false;
};

class ParallelReader final : public InternalSource {
 public:
  ParallelReader(ConcurrentSource& source, std::vector<InputSplit> shares, int readers)
      : source_(source), shares_(std::move(shares)), readers_(readers) {}

  /// A failure stops no other share, since a single process might have completed those streams.
  Status Read(const ReadRequest& request, EventSink& out) override {
    std::vector<Status> outcomes(shares_.size(), Interrupted());
    std::atomic<size_t> next = 0;
    const auto take_shares = [&] {
      for (size_t at = next++; at < shares_.size() && !request.stop.stop_requested(); at = next++)
        outcomes[at] = Guarded([&] { return ReadOne(request, shares_[at], out); });
    };
    std::vector<std::jthread> threads(readers_);
    for (std::jthread& thread : threads) thread = std::jthread(take_shares);
    threads.clear();

    if (std::ranges::any_of(outcomes, &Status::IsCancelled)) return Interrupted();
    if (std::ranges::all_of(outcomes, &Status::ok)) return Status::OK();
    // Not as each share ends, so that a kill or Ctrl-C leaves what it leaves of a single process.
    for (size_t at = 0; at < shares_.size(); ++at) {
      if (!outcomes[at].ok()) continue;
      for (const int stream : shares_[at].streams) ARROW_RETURN_NOT_OK(out.Send(StreamEnd{stream}));
    }
    return At(Failures(request, outcomes), "source");
  }

 private:
  Status ReadOne(const ReadRequest& whole, const InputSplit& share, EventSink& out) {
    ReadRequest request{.part = share.part, .stop = whole.stop};
    for (const int index : share.streams) request.streams.push_back(whole.streams[index]);
    request.position = PositionToResume(whole.position, request.streams);
    ShareSink sink(whole, share, turn_, out);
    return source_.ReadShare(request, readers_, sink);
  }

  /// The first decides on a retry, as the first error of a single process does.
  Status Failures(const ReadRequest& request, const std::vector<Status>& outcomes) const {
    std::vector<std::string> messages;
    std::vector<std::string> streams;
    for (size_t at = 0; at < shares_.size(); ++at) {
      if (outcomes[at].ok()) continue;
      if (std::ranges::count(messages, outcomes[at].message()) == 0)
        messages.push_back(outcomes[at].message());
      for (const int stream : shares_[at].streams)
        streams.push_back(Quote(request.streams[stream].info.id.Qualified()));
    }
    messages.push_back(Concat("The reads that failed were of ", Join(streams, ", "), "."));
    return std::ranges::find_if_not(outcomes, &Status::ok)->WithMessage(Join(messages, "\n"));
  }

  ConcurrentSource& source_;
  std::vector<InputSplit> shares_;
  int readers_;
  std::mutex turn_;
};

}  // namespace

Result<std::unique_ptr<Source>> ReadInParallel(const Plan& plan, const ReadRequest& request,
                                               Log& log) {
  if (plan.parallel_streams < 2 || plan.amends() || request.streams.size() < 2) return nullptr;
  const auto alone = [&](std::string_view reason) {
    log.Info("Reading without 'parallel_streams', because ", reason);
    return nullptr;
  };
  auto* source = dynamic_cast<ConcurrentSource*>(plan.source);
  if (source == nullptr) return alone("it is only for Airbyte and Singer sources");
  if (plan.rotates_token) return alone("the source has a refresh token to rotate");
  ARROW_ASSIGN_OR_RAISE(auto shares,
                        At(source->Divide(request, MostShares(plan.parallel_streams)), "source"));
  if (shares.empty()) return alone("the source cannot be asked for only some of its streams");
  if (shares.size() == 1) return alone("the source may keep one state for all its streams");
  const int readers = std::min(plan.parallel_streams, static_cast<int>(shares.size()));
  log.Info("Reading in ", shares.size(), " shares, ", readers, " at once");
  return std::make_unique<ParallelReader>(*source, std::move(shares), readers);
}

}  // namespace headrace
