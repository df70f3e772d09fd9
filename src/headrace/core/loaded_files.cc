#include "headrace/core/loaded_files.h"

#include "headrace/core/raw_json.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr int64_t kFormatVersion = 1;

}  // namespace

Result<LoadedFiles> LoadedFiles::From(const ReadRequest& request, int stream, EventSink& out) {
  LoadedFiles loaded(request.streams[stream], stream, out);
  const auto stored = request.position.streams.find(loaded.plan_.info.id);
  if (stored == request.position.streams.end()) return loaded;
  ARROW_ASSIGN_OR_RAISE(const Json json, ParseVersioned(stored->second.begin()->second,
                                                        kFormatVersion, "its bookmark"));
  for (const Json& file : Member(json, "files")) {
    loaded.versions_[StringMember(file, "path")] = StringMember(file, "version");
  }
  return loaded;
}

std::vector<std::string> LoadedFiles::paths() const {
  std::vector<std::string> paths;
  for (const auto& [path, version] : versions_) paths.push_back(path);
  return paths;
}

bool LoadedFiles::Lacks(const std::string& path, const std::string& version, Log& log) const {
  const auto before = versions_.find(path);
  if (before == versions_.end()) return true;
  if (before->second != version && plan_.write_mode != WriteMode::kUpsert) {
    log.Warn(Quote(path), " has changed and is loaded again, beside its earlier rows. ",
             "'write_mode: upsert' or --full-refresh would replace those.");
  }
  return before->second != version;
}

Status LoadedFiles::Add(const std::string& path, const std::string& version) {
  versions_[path] = version;
  ++unsent_;
  // A bookmark lists every file, so sending one after each of many would be quadratic.
  return Checkpoint(1 + (versions_.size() / 20));
}

Status LoadedFiles::Checkpoint(size_t least_unsent) {
  if (unsent_ < least_unsent || !plan_.incremental()) return Status::OK();
  unsent_ = 0;
  std::string files;
  for (const auto& [path, version] : versions_) {
    AppendJsonString(path, files += files.empty() ? R"({"path":)" : R"(,{"path":)");
    AppendJsonString(version, files += R"(,"version":)");
    files += '}';
  }
  return out_.Send(StreamCheckpoint{
      .stream = stream_,
      .bookmark = Concat(R"({"version":)", kFormatVersion, R"(,"files":[)", files, "]}")});
}

}  // namespace headrace
