#include <optional>

#include "headrace/protocols/singer/discovery.h"
#include "headrace/protocols/singer/messages.h"
#include "headrace/protocols/singer/singer.h"

namespace headrace::singer {
namespace {

class TapRun final : public MessageReader::Context {
 public:
  TapRun(TapState state, const ReadFileFunction& read_file, const ConnectorContext& context)
      : state_(std::move(state)), read_file_(read_file), context_(context) {}

  Status Consume(MessageReader& reader, std::string_view lines, Child& child) {
    child_ = &child;
    return reader.Read(lines);
  }

 private:
  Position PositionOf(const RawJson& value) const override { return state_.PositionOf(value); }
  bool ActivateVersion(const StreamPlan& stream, int64_t version) override {
    return state_.ActivateVersion(stream, version);
  }
  void Note(std::string_view line) override { child_->Note(line); }
  Status ReadBatchFile(const std::string& url, const std::string& format, const StreamPlan& stream,
                       const RowsSink& send) const override {
    return read_file_(url, format, stream, context_, send);
  }

  TapState state_;
  const ReadFileFunction& read_file_;
  const ConnectorContext& context_;
  Child* child_ = nullptr;
};

class Tap final : public Source {
 public:
  Tap(std::string entrypoint, ReadFileFunction read_file, ConnectorContext context)
      : entrypoint_(std::move(entrypoint)),
        read_file_(std::move(read_file)),
        context_(std::move(context)) {}

  Result<Json> ConfigSchema() override {
    ARROW_ASSIGN_OR_RAISE(const Plugin* plugin, GetPlugin());
    return plugin->About().Map(Plugin::SettingsSchema);
  }

  Status Configure(std::shared_ptr<Settings> settings) override {
    settings_ = std::move(settings);
    return Status::OK();
  }

  /// Singer has no check, and discovery is the nearest thing.
  Status Check() override { return Discover().status(); }

  Result<Catalog> Discover() override {
    ARROW_ASSIGN_OR_RAISE(const Plugin* plugin, GetPlugin());
    if (discovered_.empty()) {
      ARROW_ASSIGN_OR_RAISE(discovered_, DiscoverStreams(*plugin, *settings_, context_));
    }
    return discovered_;
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    if (request.streams.empty()) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(const Plugin* plugin, GetPlugin());
    const StreamNames names(discovered_);
    ARROW_ASSIGN_OR_RAISE(const TapState state, TapState::Resume(request, names));
    TapRun run(state, read_file_, context_);
    MessageReader reader(request, names, run, context_, out);
    Plugin::Call call{.settings = settings_.get(),
                      .consume = std::bind_front(&TapRun::Consume, &run, std::ref(reader)),
                      .stop = request.stop};
    if (std::optional<std::string> file = state.File()) {
      call.files.emplace_back("state", std::move(*file));
    }
    // singer-python takes both flags, and a tap that looks only at the other one selects nothing.
    const std::string catalog = Dump(SelectedCatalog(discovered_, request.streams));
    for (const char* name : {"catalog", "properties"}) {
      if (plugin->Accepts(Concat("--", name))) call.files.emplace_back(name, catalog);
    }
    Status outcome = plugin->Run(call);
    // But a few refuse to start when they see the older flag.
    if (!outcome.ok() && !reader.saw_message() && plugin->Accepts("--catalog") &&
        plugin->Accepts("--properties") &&
        outcome.message().find("properties") != std::string::npos) {
      call.files.pop_back();
      outcome = plugin->Run(call);
    }
    ARROW_RETURN_NOT_OK(outcome);
    // That is how a tap that did not understand the selection ends, and it must not empty tables.
    if (!reader.saw_message()) {
      return DataError("the tap sent no message, not even a SCHEMA. Run with -v to see its log.");
    }
    return reader.Finish();
  }

  Result<std::vector<Share>> Divide(const ReadRequest& request, int most) override {
    return Division{.most = most, .one_state = true}.Of(request.streams);
  }

  Result<Position> ImportState(const RawJson& state,
                               const std::vector<StreamPlan>& streams) override {
    const ReadRequest request{.streams = streams};
    const StreamNames names(discovered_);
    ARROW_ASSIGN_OR_RAISE(const TapState tap, TapState::Resume(request, names));
    ARROW_ASSIGN_OR_RAISE(const RawJson value, UnwrapState(state));
    return tap.PositionOf(value);
  }

 private:
  Result<const Plugin*> GetPlugin() {
    if (!plugin_) {
      ARROW_ASSIGN_OR_RAISE(Plugin found, Plugin::Find(entrypoint_, "source", context_));
      plugin_ = std::make_unique<Plugin>(std::move(found));
    }
    return plugin_.get();
  }

  std::string entrypoint_;
  ReadFileFunction read_file_;
  ConnectorContext context_;
  std::unique_ptr<Plugin> plugin_;
  std::shared_ptr<Settings> settings_;
  Catalog discovered_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(std::string entrypoint, ReadFileFunction read_file,
                                   ConnectorContext context) {
  return std::make_unique<Tap>(std::move(entrypoint), std::move(read_file), std::move(context));
}

}  // namespace headrace::singer
