#include "headrace/core/concurrent_source.h"
#include "headrace/protocols/common/share_settings.h"
#include "headrace/protocols/singer/discovery.h"
#include "headrace/protocols/singer/singer.h"
#include "headrace/protocols/singer/state.h"
#include "headrace/protocols/singer/tap_read.h"

namespace headrace::singer {
namespace {

class Tap final : public ConcurrentSource {
 public:
  Tap(std::string entrypoint, ConnectorContext context)
      : entrypoint_(std::move(entrypoint)), context_(std::move(context)) {}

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

  void Selected(const std::vector<StreamPlan>& streams) override { selected_ = streams; }

  Status ReadShare(const ReadRequest& request, int readers, EventSink& out) override {
    if (request.streams.empty()) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(const Plugin* plugin, GetPlugin());
    ShareSettings settings(*settings_);
    ConnectorContext context = context_;
    context.resources.max_memory /= readers;
    return ReadTap({*plugin, settings, discovered_, selected_, context}, request, out);
  }

  Result<std::vector<InputSplit>> Divide(const ReadRequest& request, int most) override {
    ARROW_ASSIGN_OR_RAISE(const Plugin* plugin, GetPlugin());
    return DivideTap({*plugin, *settings_, discovered_, selected_, context_}, request, most);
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
  ConnectorContext context_;
  std::unique_ptr<Plugin> plugin_;
  std::shared_ptr<Settings> settings_;
  Catalog discovered_;
  std::vector<StreamPlan> selected_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(std::string entrypoint, ConnectorContext context) {
  return std::make_unique<Tap>(std::move(entrypoint), std::move(context));
}

}  // namespace headrace::singer
