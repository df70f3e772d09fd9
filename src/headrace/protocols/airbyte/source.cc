#include "headrace/core/text.h"
#include "headrace/protocols/airbyte/airbyte.h"
#include "headrace/protocols/airbyte/catalog.h"
#include "headrace/protocols/airbyte/endpoint.h"
#include "headrace/protocols/airbyte/state.h"

namespace headrace::airbyte {
namespace {

class AirbyteSource final : public Source {
 public:
  explicit AirbyteSource(Endpoint endpoint) : endpoint_(std::move(endpoint)) {}

  Result<Json> ConfigSchema() override { return endpoint_.Spec().Map(Endpoint::SettingsSchema); }

  Status Configure(std::shared_ptr<Settings> settings) override {
    endpoint_.Configure(std::move(settings));
    return Status::OK();
  }

  Status Check() override { return endpoint_.Check(); }

  Result<Catalog> Discover() override {
    ARROW_ASSIGN_OR_RAISE(const Json answer, endpoint_.Ask("discover", "catalog"));
    ARROW_ASSIGN_OR_RAISE(discovered_, ParseCatalog(answer));
    return discovered_;
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    ARROW_ASSIGN_OR_RAISE(Launch launch, endpoint_.Prepare("read"));
    ARROW_RETURN_NOT_OK(launch.AddFile("catalog", Dump(ConfiguredCatalog(request.streams))));
    if (const std::optional<std::string> state = StateFile(request.position)) {
      ARROW_RETURN_NOT_OK(launch.AddFile("state", *state));
    }
    std::vector<bool> has_batch(request.streams.size());
    const auto pass_on = [&](Event event) {
      if (const auto* rows = std::get_if<Rows>(&event)) has_batch[rows->stream] = true;
      return out.Send(std::move(event));
    };
    Invocation invocation(endpoint_.context(), endpoint_.settings(),
                          {.verb = "read",
                           .selection = {.streams = request.streams,
                                         .index = StreamIndex(discovered_, request.streams)},
                           .on_event = pass_on,
                           .stop = request.stop});
    Status outcome = invocation.Run(launch);

    // A stream's own COMPLETE counts for nothing until it is known how the process ended.
    for (int stream = 0; stream < std::ssize(request.streams); ++stream) {
      if (!outcome.ok() && !invocation.Survived(stream)) continue;
      if (!has_batch[stream]) {
        JsonRowsBuilder builder(request.streams[stream]);
        ARROW_ASSIGN_OR_RAISE(Rows none, builder.Finish(0));
        none.stream = stream;
        ARROW_RETURN_NOT_OK(out.Send(std::move(none)));
      }
      if (!outcome.ok()) ARROW_RETURN_NOT_OK(out.Send(StreamEnd{stream}));
    }
    return outcome;
  }

  /// Only a stored position shows that the source keeps a state for each stream.
  Result<std::vector<Share>> Divide(const ReadRequest& request, int most) override {
    const bool one_state = request.position.shared || request.position.streams.empty();
    return Division{.most = most, .one_state = one_state}.Of(request.streams);
  }

  Result<Position> ImportState(const RawJson& state,
                               const std::vector<StreamPlan>& streams) override {
    return ImportConnectionState(state, StreamIndex(discovered_, streams), streams);
  }

 private:
  Endpoint endpoint_;
  Catalog discovered_;
};

}  // namespace

Result<std::unique_ptr<Source>> MakeSource(std::string entrypoint,
                                           const ReadYamlFunction& read_yaml,
                                           ConnectorContext context) {
  std::optional<Manifest> manifest;
  if (entrypoint.starts_with(kManifestPrefix)) {
    const std::string_view file = Trim(std::string_view(entrypoint).substr(kManifestPrefix.size()));
    ARROW_ASSIGN_OR_RAISE(manifest,
                          Manifest::Read(ResolvePath(context.base_folder, file), read_yaml));
  }
  return std::make_unique<AirbyteSource>(
      Endpoint(std::move(entrypoint), std::move(manifest), "source", std::move(context)));
}

}  // namespace headrace::airbyte
