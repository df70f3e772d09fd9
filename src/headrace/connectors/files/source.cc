#include <algorithm>
#include <functional>

#include <arrow/type.h>

#include "headrace/connectors/files/file_reader.h"
#include "headrace/connectors/files/files.h"
#include "headrace/connectors/files/listing.h"
#include "headrace/core/loaded_files.h"
#include "headrace/core/text.h"

namespace headrace::files {
namespace {

class FileSource final : public Source {
 public:
  FileSource(std::string format, ConnectorContext context)
      : context_(std::move(context)), options_{.format = std::move(format)} {}

  Result<Json> ConfigSchema() override {
    Json schema = Location::SettingsSchema(ReadOptions::Properties());
    schema["properties"]["name"] = {
        {"type", "string"},
        {"minLength", 1},
        {"description", "The stream. Default: the file's or the folder's name."}};
    return schema;
  }

  Status Configure(std::shared_ptr<Settings> settings) override {
    const Json config = settings->Current();
    location_ = Location::FromSettings(config, context_);
    name_ = StringMember(config, "name");
    const std::string usual_format = options_.format;
    options_ = ReadOptions::From(config, context_);
    if (options_.format.empty()) options_.format = usual_format;
    return Status::OK();
  }

  Status Check() override {
    ARROW_RETURN_NOT_OK(location_.Connect());
    ARROW_ASSIGN_OR_RAISE(sets_, ListFileSets(location_, options_.format));
    if (!name_.empty() && sets_.size() == 1) sets_[0].name = name_;
    return Status::OK();
  }

  Result<Catalog> Discover() override {
    ARROW_RETURN_NOT_OK(Check());
    Catalog catalog;
    for (const FileSet& set : sets_) {
      StreamInfo& stream =
          catalog.emplace_back(StreamInfo{.schema = arrow::schema(arrow::FieldVector())});
      // The last is likely the newest, with all the columns that have been added.
      const auto last = std::ranges::find_if(set.files.rbegin(), set.files.rend(),
                                             [](const auto& file) { return file.size() > 0; });
      if (last != set.files.rend()) {
        ARROW_ASSIGN_OR_RAISE(
            stream,
            At(Location::Classify(FileReader(location_, *last, options_, context_).Sample()),
               Quote(last->path())));
      }
      stream.id = {set.name};
      stream.supports_incremental = true;
      stream.source_defined_cursor = set.grows;
      for (const auto& [column, type] : options_.csv.types) {
        if (stream.schema->num_fields() > 0 && stream.schema->GetFieldIndex(column) < 0 &&
            !stream.open_schema) {
          return ConfigError("'types' names ", Quote(column), ", which the file does not have.",
                             Suggest(column, stream.schema->field_names()));
        }
      }
    }
    return catalog;
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    for (int index = 0; index < std::ssize(request.streams); ++index) {
      ARROW_RETURN_NOT_OK(ReadStream(request, index, out));
      ARROW_RETURN_NOT_OK(out.Send(StreamEnd{index}));
    }
    return Status::OK();
  }

  /// A part is a list of paths.
  Result<std::vector<Share>> Divide(const ReadRequest& request, int most) override {
    const auto parts_of = [&](int index) -> Result<std::vector<std::string>> {
      const FileSet& set = SetOf(request.streams[index]);
      ARROW_ASSIGN_OR_RAISE(const LoadedFiles loaded, LoadedFiles::From(request, index));
      std::vector<std::string> paths;
      for (const arrow::fs::FileInfo& file : set.files) {
        std::string path = PathOf(set, file);
        if (loaded.Lacks(path, VersionOf(file), *context_.log)) paths.push_back(std::move(path));
      }
      return PartsByName(paths, most);
    };
    return Division{.most = most, .parts_of = parts_of}.Of(request.streams);
  }

  Result<std::string> JoinBookmarks(const std::string& whole, const std::string& part) override {
    return LoadedFiles::Join(whole, part);
  }

 private:
  const FileSet& SetOf(const StreamPlan& stream) const {
    return *std::ranges::find(sets_, stream.info.id.name, &FileSet::name);
  }

  static std::string PathOf(const FileSet& set, const arrow::fs::FileInfo& file) {
    return Printable(file.path().substr(set.root.size()));
  }

  static std::string VersionOf(const arrow::fs::FileInfo& file) {
    return Concat(file.size(), "@", file.mtime().time_since_epoch().count());
  }

  static Result<std::vector<arrow::fs::FileInfo>> FilesOfPart(const FileSet& set,
                                                              const std::string& part) {
    std::vector<arrow::fs::FileInfo> files = set.files;
    ARROW_ASSIGN_OR_RAISE(const auto missing,
                          KeepToPart(part, files, std::bind_front(PathOf, std::cref(set))));
    if (missing.empty()) return files;
    return DataError(
        "a worker does not find ", Quote(*missing.begin()),
        ". The files must be in an object store, or in a folder that all workers share.");
  }

  Status ReadStream(const ReadRequest& request, int index, EventSink& out) {
    const StreamPlan& stream = request.streams[index];
    const FileSet& set = SetOf(stream);
    ARROW_ASSIGN_OR_RAISE(LoadedFiles loaded, LoadedFiles::From(request, index));
    ARROW_ASSIGN_OR_RAISE(const auto files, FilesOfPart(set, request.part));
    for (const arrow::fs::FileInfo& file : files) {
      const std::string path = PathOf(set, file);
      const std::string version = VersionOf(file);
      if (!loaded.Lacks(path, version, *context_.log)) continue;
      bool has_rows = false;
      const Status read =
          file.size() == 0
              ? Status::OK()
              : FileReader(location_, file, options_, context_).Read(stream, [&](Rows rows) {
                  has_rows = true;
                  rows.stream = index;
                  return request.stop.stop_requested() ? Interrupted() : out.Send(std::move(rows));
                });
      ARROW_RETURN_NOT_OK(At(Location::Classify(read), Quote(file.path())));
      if (!has_rows) {
        context_.log->Warn(Quote(path), " is empty");
        continue;
      }
      ARROW_RETURN_NOT_OK(loaded.Add(path, version, out));
    }
    // A failed export or a mistyped glob must not pass for a table that has become empty.
    if (loaded.empty() && request.part.empty())
      return DataError("there is no file with anything in it at ", Quote(location_.Describe()));
    return loaded.Finish(out);
  }

  ConnectorContext context_;
  ReadOptions options_;
  Location location_;
  std::string name_;
  std::vector<FileSet> sets_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(std::string format, ConnectorContext context) {
  return std::make_unique<FileSource>(std::move(format), std::move(context));
}

Status ReadOneFile(const std::string& url, const std::string& format, const StreamPlan& stream,
                   const ConnectorContext& context, const RowsSink& send) {
  Location location = Location::FromSettings({{"path", url}}, context);
  ARROW_RETURN_NOT_OK(location.Connect());
  const arrow::fs::FileInfo file(location.path(), arrow::fs::FileType::File);
  const ReadOptions options{.format = format};
  return At(FileReader(location, file, options, context).Read(stream, send),
            Quote(location.Describe()));
}

}  // namespace headrace::files
