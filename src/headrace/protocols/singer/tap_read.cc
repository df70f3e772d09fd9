#include "headrace/protocols/singer/tap_read.h"

#include <algorithm>

#include "headrace/base/text.h"
#include "headrace/connectors/files/files.h"
#include "headrace/protocols/common/read_pass.h"
#include "headrace/protocols/singer/messages.h"

namespace headrace::singer {
namespace {

/// The Meltano SDK reads a child's parents whether or not they are selected. Other taps may fail
/// without them, or send nothing.
bool ReadsParentsByItself(const ReadyTap& tap) { return tap.plugin.Accepts("--about"); }

/// One run of the tap.
class TapRun final : private MessageReader::Context {
 public:
  /// The arguments must outlive the run.
  TapRun(const ReadyTap& tap, const StreamNames& names, TapState state, ReadPass& pass)
      : tap_(tap),
        state_(std::move(state)),
        stop_(pass.request().stop),
        reader_(pass.request(), names, *this, tap.context, pass) {}

  /// The records of those in `selected` that the pass lacks are dropped.
  Status Run(const std::vector<StreamPlan>& selected) {
    const Plugin& plugin = tap_.plugin;
    Plugin::Call call{.settings = &tap_.settings,
                      .consume = std::bind_front(&TapRun::Consume, this),
                      .stop = stop_};
    if (std::optional<std::string> file = state_.File()) {
      call.files.emplace_back("state", std::move(*file));
    }
    // singer-python takes both flags, and a tap that looks only at the other one selects nothing.
    const std::string catalog = Dump(SelectedCatalog(tap_.discovered, selected));
    for (const char* name : {"catalog", "properties"}) {
      if (plugin.Accepts(Concat("--", name))) call.files.emplace_back(name, catalog);
    }
    Status outcome = plugin.Run(call);
    // But a few refuse to start when they see the older flag.
    if (!outcome.ok() && !reader_.saw_message() && plugin.Accepts("--catalog") &&
        plugin.Accepts("--properties") &&
        outcome.message().find("properties") != std::string::npos) {
      call.files.pop_back();
      outcome = plugin.Run(call);
    }
    ARROW_RETURN_NOT_OK(outcome);
    // That is how a tap that did not understand the selection ends, and it must not empty tables.
    if (!reader_.saw_message()) {
      return DataError("the tap sent no message, not even a SCHEMA. Run with -v to see its log.");
    }
    return reader_.Finish();
  }

  const MessageReader& reader() const { return reader_; }

 private:
  Status Consume(std::string_view lines, Child& child) {
    child_ = &child;
    return reader_.Read(lines);
  }

  Position PositionOf(const RawJson& value) const override { return state_.PositionOf(value); }
  bool ActivateVersion(const StreamPlan& stream, int64_t version) override {
    return state_.ActivateVersion(stream, version);
  }
  void Note(std::string_view line) override { child_->Note(line); }
  Status ReadBatchFile(const std::string& url, const std::string& format, const StreamPlan& stream,
                       const RowsSink& send) const override {
    return files::ReadOneFile(url, format, stream, tap_.context, send);
  }

  const ReadyTap& tap_;
  TapState state_;
  std::stop_token stop_;
  MessageReader reader_;
  Child* child_ = nullptr;
};

/// Makes one series of checkpoints out of those of the runs that a read takes.
class JoinedPosition final : public EventSink {
 public:
  JoinedPosition(Position start, EventSink& out) : position_(std::move(start)), out_(out) {}

  /// From here on, checkpoints move only the bookmarks of `streams`.
  void KeepTo(const std::vector<StreamPlan>& streams) {
    apart_.emplace();
    std::ranges::copy_if(streams, std::back_inserter(*apart_), &StreamPlan::incremental);
  }

  Status Send(Event event) override {
    auto* checkpoint = std::get_if<SharedCheckpoint>(&event);
    if (checkpoint == nullptr) return out_.Send(std::move(event));
    if (!apart_) {
      position_ = checkpoint->position;
      return out_.Send(std::move(event));
    }
    if (apart_->empty()) return Status::OK();
    const Position& own = checkpoint->position;
    if (own.indivisible && !position_.indivisible) {
      position_.shared = own.shared;
      position_.indivisible = true;
    }
    for (const StreamPlan& stream : *apart_) {
      position_.streams[stream.info.id] = own.streams.at(stream.info.id);
    }
    Position unfinished = position_;
    for (const StreamPlan& stream : *apart_) {
      if (!stream.replaces) MarkUnfinished(unfinished, stream.info.id);
    }
    has_marks_ |= unfinished != position_;
    return out_.Send(SharedCheckpoint{std::move(unfinished)});
  }

  /// Call once all runs have succeeded.
  Status Finish() { return has_marks_ ? out_.Send(SharedCheckpoint{position_}) : Status::OK(); }

 private:
  Position position_;
  std::optional<std::vector<StreamPlan>> apart_;
  bool has_marks_ = false;
  EventSink& out_;
};

class TapRead {
 public:
  TapRead(const ReadyTap& tap, const ReadRequest& request, EventSink& out)
      : tap_(tap), request_(request), names_(tap.discovered), out_(request.position, out) {}

  Status Run() {
    ARROW_RETURN_NOT_OK(FindParentsElsewhere());
    std::vector<int> together;
    std::vector<int> apart;
    for (int stream = 0; stream < std::ssize(request_.streams); ++stream) {
      (IsReadApart(request_.streams[stream]) ? apart : together).push_back(stream);
    }
    if (!together.empty()) ARROW_RETURN_NOT_OK(ReadTogether(together));
    if (!apart.empty()) ARROW_RETURN_NOT_OK(ReadApart(apart));
    return out_.Finish();
  }

 private:
  bool resumes() const {
    const Position& position = request_.position;
    return !position.streams.empty() || (position.indivisible && position.shared != "null");
  }

  bool reads_parents_by_itself() const { return ReadsParentsByItself(tap_); }

  Status FindParentsElsewhere() {
    if (request_.part.empty()) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(std::set<std::string> names, NamesInPart(request_.part));
    for (const StreamPlan& stream : request_.streams) names.erase(stream.info.id.name);
    std::ranges::copy_if(tap_.selected, std::back_inserter(parents_elsewhere_),
                         [&](const StreamPlan& one) { return names.contains(one.info.id.name); });
    // This read cannot see whether they have.
    parents_changed_ = !parents_elsewhere_.empty();
    return Status::OK();
  }

  bool IsReadApart(const StreamPlan& stream) const {
    if (IsTable(stream.info)) return false;
    if (!parents_elsewhere_.empty()) return true;
    if (!resumes()) return false;
    if (!stream.incremental()) return stream.replaces;
    const Position& position = request_.position;
    return !position.indivisible &&
           (!position.streams.contains(stream.info.id) || IsUnfinished(position, stream.info.id));
  }

  Result<std::unique_ptr<TapRun>> Prepare(ReadPass& pass) const {
    ARROW_ASSIGN_OR_RAISE(TapState state, TapState::Resume(pass.request(), names_));
    return std::make_unique<TapRun>(tap_, names_, std::move(state), pass);
  }

  /// A child that resumes is reached only through its parent, which may be one that is read apart.
  std::vector<StreamPlan> WithWholeParents(std::vector<StreamPlan> streams) const {
    const auto is_table = [](const StreamPlan& stream) { return IsTable(stream.info); };
    if (reads_parents_by_itself() || std::ranges::all_of(streams, is_table)) return streams;
    for (const StreamPlan& stream : request_.streams) {
      if (!stream.incremental() && IsReadApart(stream) &&
          MayBeParent(stream.info, tap_.discovered)) {
        streams.push_back(stream);
      }
    }
    return streams;
  }

  Status ReadTogether(const std::vector<int>& streams) {
    ReadPass pass(request_, streams, request_.position, out_);
    for (const StreamPlan& stream : pass.request().streams) {
      if (!resumes() || stream.incremental() || IsTable(stream.info)) continue;
      tap_.context.log->MayMiss(
          stream.info.id,
          "if it is the child of an incremental stream, the tap sends only the rows of the parents "
          "that changed. With 'write_mode: replace' it is read whole.");
    }
    ARROW_ASSIGN_OR_RAISE(const auto run, Prepare(pass));
    const Status outcome = run->Run(WithWholeParents(pass.request().streams));
    pass.ReportRepeats(*tap_.context.log);
    ARROW_RETURN_NOT_OK(outcome);
    for (size_t i = 0; i < streams.size(); ++i) {
      parents_changed_ |= pass.has_records(i) && !IsTable(pass.request().streams[i].info);
    }
    return resumes() ? Status::OK() : RememberEmpty(pass);
  }

  /// Only the bookmarks that an earlier run apart has left for these streams.
  Position PositionApart(const std::vector<int>& streams) const {
    Position position;
    for (const int stream : streams) {
      const auto found = request_.position.streams.find(request_.streams[stream].info.id);
      if (found != request_.position.streams.end()) position.streams.insert(*found);
    }
    return position;
  }

  Status ReadApart(const std::vector<int>& streams) {
    ReadPass pass(request_, streams, PositionApart(streams), out_);
    out_.KeepTo(pass.request().streams);
    ARROW_ASSIGN_OR_RAISE(const auto run, Prepare(pass));
    Status outcome = run->Run(pass.request().streams);
    pass.ReportRepeats(*tap_.context.log);
    if (outcome.IsCancelled() || reads_parents_by_itself() ||
        PossibleParents().size() == streams.size()) {
      return outcome;
    }

    std::vector<int> doubtful;
    for (size_t i = 0; i < streams.size(); ++i) {
      if (pass.has_records(i)) continue;
      const StreamPlan& stream = pass.request().streams[i];
      ARROW_ASSIGN_OR_RAISE(const bool was_empty, WasEmpty(stream));
      if (was_empty && !parents_changed_ && outcome.ok() && run->reader().SawSchemaOf(i)) {
        tap_.context.log->MayMiss(
            stream.info.id,
            "it was empty and no incremental stream has changed, so they were not read again for "
            "its sake. If it is their child, --full-refresh finds new rows of unchanged parents.");
      } else {
        doubtful.push_back(streams[i]);
      }
    }
    // A tap that misses a parent fails before it sends anything.
    if (!outcome.ok() && doubtful.size() < streams.size()) return outcome;
    if (!doubtful.empty()) return ForgetEmpty(pass) & ReadWithParents(doubtful);
    return ForgetEmpty(pass);
  }

  std::vector<StreamPlan> PossibleParents() const {
    std::vector<StreamPlan> streams = request_.streams;
    std::erase_if(streams, [](const StreamPlan& stream) { return IsTable(stream.info); });
    std::ranges::copy(parents_elsewhere_, std::back_inserter(streams));
    return streams;
  }

  Status ReadWithParents(const std::vector<int>& streams) {
    ReadPass pass(request_, streams, PositionApart(streams), out_);
    out_.KeepTo(pass.request().streams);
    const bool is_split = !parents_elsewhere_.empty();
    tap_.context.log->Warn(
        "the tap sent no rows of stream ", Quote(pass.request().streams[0].info.id.name),
        " when it was selected without the ", is_split ? "other" : "incremental",
        " streams. It may be a child of theirs, so they are all read from their beginning for its ",
        "sake. ",
        is_split
            ? "A run without 'resources.parallel_streams' and --cluster reads them only once."
            : "To load only the rows of the parents that changed, give it 'write_mode: upsert'.");
    ARROW_ASSIGN_OR_RAISE(const auto run, Prepare(pass));
    ARROW_RETURN_NOT_OK(run->Run(PossibleParents()));
    return RememberEmpty(pass);
  }

  // A stream that was empty beside all its possible parents is noted in the connector's store, so
  // that it does not cause a whole read of them while they stay as they are.

  static std::string EmptyKey(const StreamPlan& stream) {
    return "singer.empty." + stream.info.id.name;
  }

  Result<bool> WasEmpty(const StreamPlan& stream) const {
    if (tap_.context.store == nullptr) return false;
    ARROW_ASSIGN_OR_RAISE(const auto noted, tap_.context.store->Get(EmptyKey(stream)));
    return noted == "true";
  }

  Status NoteEmpty(const StreamPlan& stream, bool empty) const {
    ARROW_ASSIGN_OR_RAISE(const bool was_empty, WasEmpty(stream));
    if (was_empty == empty || tap_.context.store == nullptr) return Status::OK();
    return tap_.context.store->Put(EmptyKey(stream), empty ? "true" : "false");
  }

  Status RememberEmpty(const ReadPass& pass) const {
    for (size_t i = 0; i < pass.request().streams.size() && !reads_parents_by_itself(); ++i) {
      const StreamPlan& stream = pass.request().streams[i];
      if (stream.incremental() || IsTable(stream.info)) continue;
      ARROW_RETURN_NOT_OK(NoteEmpty(stream, !pass.has_records(i)));
    }
    return Status::OK();
  }

  Status ForgetEmpty(const ReadPass& pass) const {
    for (size_t i = 0; i < pass.request().streams.size(); ++i) {
      if (pass.has_records(i)) ARROW_RETURN_NOT_OK(NoteEmpty(pass.request().streams[i], false));
    }
    return Status::OK();
  }

  const ReadyTap& tap_;
  const ReadRequest& request_;
  StreamNames names_;
  JoinedPosition out_;
  /// The streams of other splits that may be parents of this one's.
  std::vector<StreamPlan> parents_elsewhere_;
  bool parents_changed_ = false;
};

}  // namespace

Status ReadTap(const ReadyTap& tap, const ReadRequest& request, EventSink& out) {
  return TapRead(tap, request, out).Run();
}

Result<std::vector<InputSplit>> DivideTap(const ReadyTap& tap, const ReadRequest& request,
                                          int most) {
  // Each process would read every stream.
  if (!tap.plugin.Accepts("--catalog") && !tap.plugin.Accepts("--properties"))
    return std::vector<InputSplit>();
  const bool has_incremental_family = std::ranges::any_of(
      request.streams,
      [](const StreamPlan& one) { return one.incremental() && !IsTable(one.info); });
  std::vector<StreamPlan> streams = request.streams;
  std::vector<std::string> parents;
  for (StreamPlan& stream : streams) {
    if (IsTable(stream.info)) continue;
    const bool is_needed = !ReadsParentsByItself(tap) && MayBeParent(stream.info, tap.discovered);
    if (is_needed) parents.push_back(stream.info.id.name);
    // That keeps it in their split.
    if (has_incremental_family && (is_needed || !stream.replaces))
      stream.sync_mode = SyncMode::kIncremental;
  }
  return Division{.most = most, .whole = Dump(parents), .one_state = true}.Of(streams);
}

}  // namespace headrace::singer
