#include "headrace/connectors/files/file_reader.h"
#include "headrace/connectors/files/files.h"
#include "headrace/connectors/remote/patterns.h"
#include "headrace/connectors/remote/providers.h"
#include "headrace/core/text.h"
#include "headrace/core/threads.h"

namespace headrace::remote {
namespace {

using locations::Location;

constexpr size_t kRequestsAtOnce = 16;

class StoreFolder final : public locations::Provider {
 public:
  StoreFolder(const Json& settings, const ConnectorContext& context)
      : context_(context),
        folder_(StoreLocation(settings, context)),
        options_(files::ReadOptions::From(settings, context)),
        patterns_(settings),
        has_query_(StringMember(settings, "url").find('?') != std::string::npos) {}

  Status Check() override {
    ARROW_RETURN_NOT_OK(folder_.Connect());
    ARROW_ASSIGN_OR_RAISE(const auto root, files::Location::Classify(
                                               folder_.file_system().GetFileInfo(folder_.path())));
    if (root.IsDirectory()) return Status::OK();
    return ConfigError(
        "there is no folder ", Quote(folder_.Describe()),
        root.IsFile() ? ". Give the file's folder as 'url', and its name as 'patterns'." : "");
  }

  Result<std::vector<Location>> Discover(const std::vector<std::string>& /*attached*/,
                                         const StreamPlan& /*plan*/) override {
    ARROW_RETURN_NOT_OK(Check());
    arrow::fs::FileSelector selector;
    selector.base_dir = folder_.path();
    selector.recursive = true;
    ARROW_ASSIGN_OR_RAISE(const auto all,
                          files::Location::Classify(folder_.file_system().GetFileInfo(selector)));
    std::vector<Location> found;
    for (const arrow::fs::FileInfo& file : all) {
      const std::string path = file.path().substr(folder_.path().size() + 1);
      if (!file.IsFile() || !patterns_.Match(path)) continue;
      const std::string name = Printable(path);
      files_[name] = file;
      found.push_back(
          {.name = name,
           .must_copy = has_query_ || name != path || name.find('?') != std::string::npos,
           .format = files::FormatOfName(name)});
    }
    ARROW_RETURN_NOT_OK(AddVersions(found));
    return Patterns::Report(std::move(found), *context_.log);
  }

  Status Read(const Location& location, const StreamPlan& plan, const RowsSink& send) override {
    return files::FileReader(folder_, files_.at(location.name), options_, context_)
        .ReadOrWarn(plan, send);
  }

  Result<std::string> StableUrl(const Location& location, const StreamPlan& /*plan*/) override {
    return folder_.Describe() + "/" + location.name;
  }

 private:
  Status AddVersions(std::vector<Location>& found) const {
    return RunSteps(found.size(), folder_.local() ? 1 : kRequestsAtOnce, [&](size_t at) -> Status {
      if (context_.stop.stop_requested()) return Interrupted();
      return folder_.Stamp(files_.at(found[at].name)).Value(&found[at].version);
    });
  }

  ConnectorContext context_;
  files::Location folder_;
  files::ReadOptions options_;
  Patterns patterns_;
  /// Its options would be missing from a stable URL.
  bool has_query_;
  std::map<std::string, arrow::fs::FileInfo> files_;
};

}  // namespace

files::Location StoreLocation(const Json& settings, const ConnectorContext& context) {
  std::string url = StringMember(settings, "url");
  for (const std::string_view azure : {"azure://", "az://"}) {
    if (url.starts_with(azure)) url.replace(0, azure.size(), "abfs://");
  }
  Json own = settings;
  own["path"] = url;
  return files::Location::FromSettings(own, context);
}

locations::ProviderPtr StartStoreFolder(const Json& settings, const ConnectorContext& context) {
  return std::make_unique<StoreFolder>(settings, context);
}

}  // namespace headrace::remote
