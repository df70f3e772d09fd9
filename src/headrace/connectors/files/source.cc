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

constexpr std::string_view kOwnSettings = R"({
  "name": {"type": "string", "minLength": 1, "description": "The stream. Default: the file's or the folder's name."},
  "format": {"type": "string", "enum": ["csv", "tsv", "json", "jsonl", "parquet", "arrow"],
             "description": "Default: by each file's extension."},
  "encoding": {"type": "string", "description": "Of text, such as cp1252. Default: detected."},
  "delimiter": {"type": "string", "pattern": "^([\\x01-\\x7f]|\\\\t|tab)$", "description": "CSV. Default: detected."},
  "quote": {"type": "string", "pattern": "^[\\x01-\\x7f]?$", "description": "CSV. Default: a double quote. Empty: none."},
  "header": {"type": "boolean", "default": true, "description": "CSV: whether a line names the columns."},
  "skip_lines": {"type": "integer", "minimum": 0, "description": "CSV: lines above the header. Default: detected."},
  "skip_last_rows": {"type": "integer", "minimum": 0, "default": 0, "description": "CSV: totals at the end."},
  "decimal": {"type": "string", "enum": [".", ","], "description": "CSV: the decimal mark. Default: detected."},
  "date_order": {"type": "string", "enum": ["dmy", "mdy"], "description": "CSV: how to read 03/04/2031."},
  "null_values": {"type": "array", "items": {"type": "string"}, "description": "CSV: texts that mean null."},
  "types": {"type": "object", "description": "CSV: a type for some columns, by name.",
            "additionalProperties": {"type": "string", "enum": ["string", "integer", "number", "boolean", "date",
                                                                "time", "timestamp", "timestamptz"]}}
})";

CsvOptions CsvOptionsFrom(const Json& config, const ConnectorContext& context) {
  CsvOptions options{
      .layout = {.quote = StringMember(config, "quote", "\"")[0], .header = config["header"]},
      .skip_last_rows = config["skip_last_rows"],
      .max_record_bytes = context.limits.max_message_bytes,
      .stop = context.stop};
  if (const std::string delimiter = StringMember(config, "delimiter"); !delimiter.empty()) {
    options.layout.delimiter = delimiter.size() > 1 ? '\t' : delimiter[0];
  }
  if (config.contains("skip_lines")) options.layout.skip_lines = config["skip_lines"];
  if (config.contains("decimal")) options.decimal_mark = StringMember(config, "decimal")[0];
  if (config.contains("date_order"))
    options.date_order =
        config["date_order"] == "dmy" ? DateOrder::kDayFirst : DateOrder::kMonthFirst;
  if (config.contains("null_values")) options.null_values = Strings(config["null_values"]);
  const std::map<std::string, TypePtr> types = {
      {"string", arrow::utf8()},      {"integer", arrow::int64()},   {"number", arrow::float64()},
      {"boolean", arrow::boolean()},  {"date", arrow::date32()},     {"time", TimeOfDayType()},
      {"timestamp", WallClockType()}, {"timestamptz", InstantType()}};
  for (const auto& [column, type] : Member(config, "types").items())
    options.types[column] = types.at(type);
  return options;
}

class FileSource final : public Source {
 public:
  FileSource(std::string format, ConnectorContext context)
      : context_(std::move(context)), options_{.format = std::move(format)} {}

  Result<Json> ConfigSchema() override { return Location::SettingsSchema(kOwnSettings); }

  Status Configure(std::shared_ptr<Settings> settings) override {
    const Json config = settings->Current();
    location_ = Location::FromSettings(config, context_);
    name_ = StringMember(config, "name");
    options_ = {.format = StringMember(config, "format", options_.format),
                .encoding = StringMember(config, "encoding"),
                .csv = CsvOptionsFrom(config, context_)};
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
                   const ConnectorContext& context, const std::function<Status(Rows)>& send) {
  Location location = Location::FromSettings({{"path", url}}, context);
  ARROW_RETURN_NOT_OK(location.Connect());
  const arrow::fs::FileInfo file(location.path(), arrow::fs::FileType::File);
  const ReadOptions options{.format = format};
  return At(FileReader(location, file, options, context).Read(stream, send),
            Quote(location.Describe()));
}

}  // namespace headrace::files
