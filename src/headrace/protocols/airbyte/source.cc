#include "headrace/protocols/airbyte/source.h"

#include <optional>

#include "headrace/core/text.h"
#include "headrace/process/launcher.h"
#include "headrace/protocols/airbyte/catalog.h"
#include "headrace/protocols/airbyte/invocation.h"
#include "headrace/protocols/airbyte/state.h"

namespace headrace::airbyte {
namespace {

class AirbyteSource final : public Source {
 public:
  AirbyteSource(std::string entrypoint, ConnectorContext context)
      : entrypoint_(std::move(entrypoint)), context_(std::move(context)) {}

  Result<Json> ConfigSchema() override {
    ARROW_ASSIGN_OR_RAISE(const Json spec, Ask("spec", "spec", nullptr));
    const Json& schema = Member(spec, "connectionSpecification");
    return schema.is_object() ? schema : Json::object();
  }

  Status Configure(std::shared_ptr<Settings> settings) override {
    settings_ = std::move(settings);
    return Status::OK();
  }

  Status Check() override {
    ARROW_ASSIGN_OR_RAISE(const Json answer, Ask("check", "connection_status", settings_.get()));
    if (AsciiLower(StringMember(answer, "status")) == "succeeded") return Status::OK();
    return Status::ExecutionError("'check' failed: ",
                                  StringMember(answer, "message", "the connector gave no reason"));
  }

  Result<Catalog> Discover() override {
    ARROW_ASSIGN_OR_RAISE(const Json answer, Ask("discover", "catalog", settings_.get()));
    ARROW_ASSIGN_OR_RAISE(discovered_, ParseCatalog(answer));
    return discovered_;
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    std::vector<bool> has_batch(request.streams.size());
    Invocation::Request read{.verb = "read",
                             .files = {{"catalog", Dump(ConfiguredCatalog(request.streams))}},
                             .selection = {.streams = request.streams,
                                           .index = StreamIndex(discovered_, request.streams)},
                             .on_event =
                                 [&](Event event) {
                                   if (const auto* rows = std::get_if<Rows>(&event))
                                     has_batch[rows->stream] = true;
                                   return out.Send(std::move(event));
                                 },
                             .stop = request.stop};
    if (std::optional<std::string> state = StateFile(request.position)) {
      read.files.emplace_back("state", std::move(*state));
    }
    Invocation invocation(context_, settings_.get(), std::move(read));
    Status outcome = Run(invocation);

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

 private:
  Status Run(Invocation& invocation) {
    if (!command_) {
      ARROW_ASSIGN_OR_RAISE(command_, ResolveEntrypoint(entrypoint_, context_));
    }
    return invocation.Run(command_.value_or(Command()));
  }

  Result<Json> Ask(const std::string& verb, const std::string& answer_type, Settings* settings) {
    Invocation invocation(context_, settings, {.verb = verb, .stop = context_.stop});
    ARROW_RETURN_NOT_OK(Run(invocation));
    return invocation.Answer(answer_type);
  }

  std::string entrypoint_;
  ConnectorContext context_;
  std::optional<Command> command_;
  std::shared_ptr<Settings> settings_;
  Catalog discovered_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(std::string entrypoint, ConnectorContext context) {
  return std::make_unique<AirbyteSource>(std::move(entrypoint), std::move(context));
}

}  // namespace headrace::airbyte
