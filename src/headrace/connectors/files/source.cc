#include <algorithm>
#include <map>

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

 private:
  Status ReadStream(const ReadRequest& request, int index, EventSink& out) {
    const StreamPlan& stream = request.streams[index];
    const FileSet& set = *std::ranges::find(sets_, stream.info.id.name, &FileSet::name);
    ARROW_ASSIGN_OR_RAISE(LoadedFiles loaded, LoadedFiles::From(request, index, out));
    for (const arrow::fs::FileInfo& file : set.files) {
      const std::string path = Printable(file.path().substr(set.root.size()));
      const std::string version = Concat(file.size(), "@", file.mtime().time_since_epoch().count());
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
      ARROW_RETURN_NOT_OK(loaded.Add(path, version));
    }
    // A failed export or a mistyped glob must not pass for a table that has become empty.
    if (loaded.empty())
      return DataError("there is no file with anything in it at ", Quote(location_.Describe()));
    return loaded.Finish();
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
