#include "headrace/protocols/bundlebase/source.h"

#include <arrow/api.h>

#include "headrace/codec/canonical.h"
#include "headrace/core/loaded_files.h"
#include "headrace/core/text.h"
#include "headrace/drivers/curl/download.h"

namespace headrace::bundlebase {
namespace {

constexpr std::string_view kConfigSchema = R"({
  "type": "object",
  "description": "Any settings, which the connector gets as extra arguments in text."
})";

using RowsSink = std::function<Status(Rows)>;

class ConnectorSource final : public Source {
 public:
  ConnectorSource(Reference reference, const Host& host, FileReader read_file,
                  ConnectorContext context)
      : reference_(std::move(reference)),
        host_(host),
        read_file_(std::move(read_file)),
        context_(std::move(context)) {}

  Result<Json> ConfigSchema() override {
    Json schema = Json::parse(kConfigSchema);
    schema["additionalProperties"] = {{"type", {"string", "number", "boolean", "array", "object"}}};
    return schema;
  }

  Status Configure(std::shared_ptr<Settings> settings) override {
    for (const auto& [key, value] : settings->given().items()) {
      // Upstream keeps these two for itself.
      if (key != "call" && key != "copy")
        arguments_[key] = value.is_string() ? value.get<std::string>() : Dump(value);
    }
    return Status::OK();
  }

  Status Check() override {
    ARROW_ASSIGN_OR_RAISE(const auto provider, reference_.Start(host_, context_, context_.stop));
    ARROW_RETURN_NOT_OK(At(provider->Ping(), "'ping' failed"));
    provider->Shutdown();
    return Status::OK();
  }

  /// Only its data would tell the columns, and a run with nothing to do asks for none.
  Result<Catalog> Discover() override { return Catalog{Describe(reference_.Label())}; }
  std::optional<StreamInfo> Assume(const std::string& name) const override {
    return Describe(name);
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    ARROW_ASSIGN_OR_RAISE(const auto provider, reference_.Start(host_, context_, request.stop));
    for (int stream = 0; stream < std::ssize(request.streams); ++stream) {
      ARROW_RETURN_NOT_OK(ReadStream(*provider, request, stream, out));
      ARROW_RETURN_NOT_OK(out.Send(StreamEnd{stream}));
    }
    provider->Shutdown();
    return Status::OK();
  }

 private:
  StreamInfo Describe(const std::string& name) const {
    const bool has_versions = !reference_.is_object();
    return {.id = {name},
            .schema = arrow::schema(arrow::FieldVector()),
            .open_schema = true,
            .supports_incremental = has_versions,
            .source_defined_cursor = has_versions};
  }

  Status ReadStream(Provider& provider, const ReadRequest& request, int stream,
                    EventSink& out) const {
    const StreamPlan& plan = request.streams[stream];
    ARROW_ASSIGN_OR_RAISE(LoadedFiles loaded, LoadedFiles::From(request, stream, out));
    Json arguments = arguments_;
    const auto has_comma = [](const std::string& name) {
      return name.find(',') != std::string::npos;
    };
    if (plan.columns && std::ranges::none_of(*plan.columns, has_comma))
      arguments["_columns"] = Join(*plan.columns, ",");
    Json question = arguments;
    question["attached_locations"] = loaded.paths();
    ARROW_ASSIGN_OR_RAISE(const auto locations,
                          At(provider.Discover(question).Map(ParseLocations), "'discover' failed"));

    const RowsSink send = [&](Rows rows) {
      rows.stream = stream;
      return request.stop.stop_requested() ? Interrupted() : out.Send(std::move(rows));
    };
    for (const Location& location : locations) {
      if (!loaded.Lacks(location.name, location.version, *context_.log)) continue;
      ARROW_RETURN_NOT_OK(
          At(Fetch(provider, location, arguments, plan, send), "location ", Quote(location.name)));
      ARROW_RETURN_NOT_OK(loaded.Add(location.name, location.version));
    }
    return loaded.empty() ? send({.batch = EmptyBatch()}) : loaded.Finish();
  }

  Status Fetch(Provider& provider, const Location& location, const Json& arguments,
               const StreamPlan& plan, const RowsSink& send) const {
    bool has_data = false;
    ARROW_RETURN_NOT_OK(provider.Data(location, arguments, [&](const BatchPtr& batch) -> Status {
      has_data = true;
      ARROW_ASSIGN_OR_RAISE(Rows rows, CanonicalRows(*batch, plan));
      if (rows.batch->num_columns() > 0) return send(std::move(rows));
      if (batch->num_rows() > 0) return ConfigError("it has none of the columns that are selected");
      return send({.batch = EmptyBatch()});
    }));
    if (has_data) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(const Json stable,
                          At(provider.StableUrl(location, arguments), "'stable_url' failed"));
    const std::string url = StringMember(stable, "url");
    if (url.empty()) {
      return DataError(
          "the connector has neither data nor a stable URL for it. For a location without ",
          "rows, it must send an empty table.");
    }
    return ReadUrl(url, location.format, plan, send);
  }

  Status ReadUrl(const std::string& url, const std::string& format, const StreamPlan& plan,
                 const RowsSink& send) const {
    if (!url.starts_with("http://") && !url.starts_with("https://"))
      return read_file_(url, format, plan, context_, send);
    ARROW_RETURN_NOT_OK(MakePrivateFolder(context_.installation.cache_folder));
    ARROW_ASSIGN_OR_RAISE(const ScratchFolder scratch,
                          ScratchFolder::Make(context_.installation.cache_folder / "downloads"));
    const fs::path file = scratch.path() / "download";
    ARROW_RETURN_NOT_OK(curl::Download(url, file, context_.stop));
    return read_file_(file, format, plan, context_, send);
  }

  Reference reference_;
  const Host& host_;
  FileReader read_file_;
  ConnectorContext context_;
  Json arguments_ = Json::object();
};

}  // namespace

std::unique_ptr<Source> MakeSource(Reference reference, const Host& host, FileReader read_file,
                                   ConnectorContext context) {
  return std::make_unique<ConnectorSource>(std::move(reference), host, std::move(read_file),
                                           std::move(context));
}

}  // namespace headrace::bundlebase
