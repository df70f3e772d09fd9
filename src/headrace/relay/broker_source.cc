#include <mutex>

#include "headrace/core/clock.h"
#include "headrace/core/text.h"
#include "headrace/relay/broker.h"
#include "headrace/relay/message_rows.h"

namespace headrace::relay {
namespace {

using std::chrono::milliseconds;

constexpr int64_t kFormatVersion = 1;
constexpr milliseconds kShortestPause{20};
constexpr milliseconds kLongestPause{1000};

std::string BookmarkOf(const std::optional<std::string>& checkpoint) {
  return Concat(R"({"version":)", kFormatVersion, R"(,"checkpoint":)", checkpoint.value_or("null"),
                "}");
}

Result<std::optional<std::string>> CheckpointIn(const std::string& text, const StreamId& id) {
  const RawJson bookmark(text);
  const std::string what = "the bookmark of " + Quote(id.name);
  const std::optional<int64_t> version = ParseInteger(bookmark["version"].text());
  if (!version) return DataError(what, " has no 'version'. Import what 'state export' wrote.");
  ARROW_RETURN_NOT_OK(CheckFormatVersion(*version, kFormatVersion, what));
  const RawJson checkpoint = bookmark["checkpoint"];
  return checkpoint.present() ? std::optional(std::string(checkpoint.text())) : std::nullopt;
}

Result<std::optional<std::string>> CheckpointIn(const Position& position, const StreamId& id) {
  const std::string bookmark = position.Bookmark(id);
  if (bookmark.empty()) return std::nullopt;
  return CheckpointIn(bookmark, id);
}

/// One read, from an open reader to its close.
class BrokerRead {
 public:
  BrokerRead(MessageReader& reader, std::optional<std::string> checkpoint,
             const ReadRequest& request, const ConnectorContext& context, EventSink& out)
      : reader_(reader),
        request_(request),
        out_(out),
        decoder_(request.streams[0], context.limits.max_nesting),
        checkpoint_(std::move(checkpoint)) {}

  Status Run() {
    ARROW_RETURN_NOT_OK(ReadAll());
    const Status closed = reader_.Close(batch_);
    ARROW_RETURN_NOT_OK(Deliver());
    if (request_.stop.stop_requested()) return Interrupted();
    ARROW_RETURN_NOT_OK(closed);
    return has_rows_ ? Status::OK() : SendRows(0, 0);
  }

  /// Whether the next read may repeat this one's last rows.
  bool left_uncovered() const { return uncovered_; }

 private:
  Status ReadAll() {
    // Reading a queue may use its messages up, so no more are asked for than will be looked at.
    int64_t wanted = request_.limit.value_or(INT64_MAX);
    for (milliseconds pause = kShortestPause; wanted > 0 && !request_.stop.stop_requested();) {
      const Result<bool> more =
          reader_.Read(std::min<size_t>(wanted, MessageBatch::kFullMessages), batch_);
      wanted -= static_cast<int64_t>(batch_.size());
      if (batch_.size() > 0) pause = kShortestPause;
      ARROW_RETURN_NOT_OK(Deliver() & more.status());
      if (*more) continue;
      if (!request_.streams[0].follows) break;
      ARROW_RETURN_NOT_OK(reader_.Ping());
      if (!Sleep(pause, request_.stop).ok()) break;
      pause = std::min(2 * pause, kLongestPause);
    }
    return Status::OK();
  }

  Status Deliver() {
    const size_t covered = batch_.covered();
    if (covered > 0) ARROW_RETURN_NOT_OK(SendRows(0, covered));
    if (batch_.checkpoint()) {
      has_checkpoints_ = true;
      // An idle source that repeats itself would otherwise cause a commit every few seconds.
      if (std::exchange(checkpoint_, batch_.checkpoint()) != checkpoint_ || uncovered_) {
        ARROW_RETURN_NOT_OK(SendCheckpoint());
      }
    }
    if (covered < batch_.size()) ARROW_RETURN_NOT_OK(SendRows(covered, batch_.size()));
    batch_.Clear();
    // Such a source keeps its own place, and its rows would otherwise wait for ever.
    const bool overdue = !has_checkpoints_ && Clock::now() > started_ + kLongestPause;
    return request_.streams[0].follows && uncovered_ && overdue ? SendCheckpoint() : Status::OK();
  }

  Status SendRows(size_t begin, size_t end) {
    ARROW_ASSIGN_OR_RAISE(Rows rows, decoder_.Decode(batch_, begin, end));
    has_rows_ = true;
    uncovered_ = end > begin;
    return out_.Send(std::move(rows));
  }

  Status SendCheckpoint() {
    uncovered_ = false;
    return out_.Send(StreamCheckpoint{.bookmark = BookmarkOf(checkpoint_)});
  }

  MessageReader& reader_;
  const ReadRequest& request_;
  EventSink& out_;
  MessageDecoder decoder_;
  MessageBatch batch_;
  std::optional<std::string> checkpoint_;
  Clock::time_point started_ = Clock::now();
  bool has_checkpoints_ = false;
  bool has_rows_ = false;
  bool uncovered_ = false;
};

class BrokerSource final : public Source {
 public:
  BrokerSource(std::unique_ptr<Broker> broker, ConnectorContext context)
      : broker_(std::move(broker)), context_(std::move(context)) {}

  Result<Json> ConfigSchema() override { return broker_->ConfigSchema(); }
  Status Configure(std::shared_ptr<Settings> settings) override {
    return broker_->Configure(*settings);
  }

  Status Check() override {
    ARROW_ASSIGN_OR_RAISE(const auto reader, broker_->OpenReader(std::nullopt, context_.stop));
    ARROW_RETURN_NOT_OK(reader->Ping());
    MessageBatch ignored;
    return reader->Close(ignored);
  }

  /// Takes no sample, since reading a queue may use its messages up.
  Result<Catalog> Discover() override {
    return Catalog{{.id = {broker_->StreamName()},
                    .schema = EnvelopeColumns(),
                    .open_schema = true,
                    .supports_incremental = true,
                    .source_defined_cursor = true,
                    .endless = true,
                    .home = broker_->Home(),
                    .dialect = kMessageDialect}};
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    const StreamPlan& stream = request.streams.at(0);
    ARROW_ASSIGN_OR_RAISE(const auto checkpoint, CheckpointIn(request.position, stream.info.id));
    SetReader(nullptr);
    ARROW_ASSIGN_OR_RAISE(const std::shared_ptr<MessageReader> reader,
                          broker_->OpenReader(checkpoint, request.stop));
    SetReader(reader);
    if (!request.part.empty()) ARROW_RETURN_NOT_OK(reader->KeepTo(request.part));
    BrokerRead reading(*reader, checkpoint, request, context_, out);
    ARROW_RETURN_NOT_OK(reading.Run());
    if (stream.incremental() && !request.limit && reading.left_uncovered()) {
      context_.log->Warn("the source sent no checkpoint for its last messages. Unless it keeps ",
                         "its own place, the next run loads them again.");
    }
    return Status::OK();
  }

  void Stored(const Position& position) override {
    const auto checkpoint = CheckpointIn(position, {broker_->StreamName()}).ValueOr(std::nullopt);
    const std::scoped_lock lock(mutex_);
    if (reader_ && checkpoint) reader_->Stored(*checkpoint);
  }

  Result<std::vector<Share>> Divide(const ReadRequest& request, int most) override {
    if (!broker_->has_parts()) return std::vector<Share>();
    ARROW_ASSIGN_OR_RAISE(const auto checkpoint,
                          CheckpointIn(request.position, request.streams.at(0).info.id));
    SetReader(nullptr);
    ARROW_ASSIGN_OR_RAISE(const std::shared_ptr<MessageReader> reader,
                          broker_->OpenReader(checkpoint, request.stop));
    SetReader(reader);
    return Division{.parts_of = [&](int) { return reader->Parts(most); }}.Of(request.streams);
  }

  Result<std::string> JoinBookmarks(const std::string& whole, const std::string& part) override {
    if (whole.empty()) return part;
    ARROW_ASSIGN_OR_RAISE(const auto before, CheckpointIn(whole, {broker_->StreamName()}));
    ARROW_ASSIGN_OR_RAISE(const auto added, CheckpointIn(part, {broker_->StreamName()}));
    if (!before || !added) return before ? whole : part;
    return reader_->Join(*before, *added).Map(BookmarkOf);
  }

 private:
  void SetReader(std::shared_ptr<MessageReader> reader) {
    const std::scoped_lock lock(mutex_);
    reader_ = std::move(reader);
  }

  std::unique_ptr<Broker> broker_;
  ConnectorContext context_;
  std::mutex mutex_;
  /// Outlives its read, to hear of the last commit.
  std::shared_ptr<MessageReader> reader_;
};

}  // namespace

std::unique_ptr<Source> AsSource(std::unique_ptr<Broker> broker, ConnectorContext context) {
  return std::make_unique<BrokerSource>(std::move(broker), std::move(context));
}

}  // namespace headrace::relay
