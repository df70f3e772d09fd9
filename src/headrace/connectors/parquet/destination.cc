#include "headrace/connectors/parquet/destination.h"

#include <unistd.h>

#include <algorithm>

#include <arrow/type.h>
#include <arrow/util/compression.h>

#include "headrace/connectors/parquet/folder.h"
#include "headrace/connectors/parquet/stage.h"
#include "headrace/core/text.h"

namespace headrace::parquet_files {
namespace {

constexpr const char* kExtension = ".parquet";

constexpr std::string_view kConfigSchema = R"({
  "type": "object",
  "required": ["path"],
  "additionalProperties": false,
  "properties": {
    "path": {"type": "string", "minLength": 1, "description": "The folder for the tables' folders."},
    "compression": {"type": "string", "enum": ["snappy", "zstd", "gzip", "lz4", "none"],
                    "default": "snappy", "description": "How pages are compressed."}
  }
})";

Result<bool> PartHasLargeIntegers(const Part& part, const std::string& column) {
  bool found = false;
  ARROW_RETURN_NOT_OK(ForEachBatch(part.path, [&](const BatchPtr& batch) {
    found = found || HasLargeIntegers(*batch, column);
    return Status::OK();
  }));
  return found;
}

class Session final : public WriteSession {
 public:
  Session(TableFolder folder, Receipt receipt, arrow::Compression::type compression,
          const ConnectorContext& context)
      : folder_(std::move(folder)),
        receipt_(std::move(receipt)),
        workshop_(folder_.staging(), compression, context.resources.destination_buffer_bytes()),
        log_(*context.log) {}

  const Receipt& receipt() const override { return receipt_; }

  Result<bool> HasTable(const std::string& table) override {
    ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> entries, ListFolder(folder_.root() / table));
    return std::ranges::any_of(
        entries, [](const fs::path& entry) { return entry.extension() == kExtension; });
  }

  Status Prepare(const std::vector<StreamPlan>& streams) override {
    streams_ = streams;
    for (const StreamPlan& stream : streams) {
      if (stream.replaces) ARROW_RETURN_NOT_OK(folder_.CheckReplaceable(stream.table));
    }
    return Status::OK();
  }

  Result<std::unique_ptr<Stage>> NewStage(int stream) override {
    std::vector<Part> published;
    if (!streams_.at(stream).replaces) {
      ARROW_ASSIGN_OR_RAISE(published, Published(streams_[stream].table));
    }
    return std::make_unique<FileStage>(workshop_,
                                       published.empty() ? nullptr : published[0].schema);
  }

  Result<int64_t> Commit(std::vector<TableLoad> loads, const Receipt& receipt) override {
    ARROW_ASSIGN_OR_RAISE(const FileLock lock, folder_.BeginCommit());
    std::vector<Publication> publications;
    for (const TableLoad& load : loads) {
      ARROW_ASSIGN_OR_RAISE(Publication publication,
                            At(Assemble(load), "table ", Quote(streams_.at(load.stream).table)));
      if (!publication.files.empty()) publications.push_back(std::move(publication));
    }
    ARROW_RETURN_NOT_OK(folder_.Commit(lock, publications, receipt));
    return receipt.epoch;
  }

  Status Finish() override { return Status::OK(); }

 private:
  /// The table's files, which all have one schema.
  Result<std::vector<Part>> Published(const std::string& table) const {
    ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> files, folder_.Files(table));
    std::vector<Part> parts;
    if (files.empty()) return parts;
    ARROW_ASSIGN_OR_RAISE(const SchemaPtr schema, ReadSchema(files.back()));
    for (const fs::path& file : files) parts.push_back({.path = file, .schema = schema});
    return parts;
  }

  /// Readers take a glob's schema from its first file and drop or misread what differs in the rest.
  /// So when the schema grows, the table's older files are rewritten and replaced along with it.
  Result<Publication> Assemble(const TableLoad& load) {
    Publication publication{.table = streams_.at(load.stream).table, .replace = load.replace};
    ARROW_ASSIGN_OR_RAISE(std::vector<Part> parts, Published(publication.table));
    const SchemaPtr before = parts.empty() ? nullptr : parts[0].schema;
    if (load.replace) parts.clear();
    const size_t kept = parts.size();

    SchemaPtr schema = load.replace && !load.stages.empty() ? nullptr : before;
    for (const std::unique_ptr<Stage>& stage : load.stages) {
      auto& own = static_cast<FileStage&>(*stage);
      ARROW_ASSIGN_OR_RAISE(const std::vector<Part> staged, own.Close());
      parts.insert(parts.end(), staged.begin(), staged.end());
      schema = MergeSchemas(schema, own.schema());
    }
    if (!schema) return publication;
    for (const Part& part : parts) {
      ARROW_ASSIGN_OR_RAISE(schema,
                            KeepIntegersExact(schema, *part.schema, [&](const auto& column) {
                              return PartHasLargeIntegers(part, column);
                            }));
    }
    if (parts.empty()) {
      ARROW_ASSIGN_OR_RAISE(parts.emplace_back(), workshop_.WriteEmpty(schema));
    }

    if (kept > 0 && !schema->Equals(before)) {
      log_.Info("Table ", Quote(publication.table), " has new or wider columns; rewriting its ",
                FormatCount(static_cast<int64_t>(kept)), kept == 1 ? " file" : " files");
      publication.replace = true;
    }
    for (size_t i = publication.replace ? 0 : kept; i < parts.size(); ++i) {
      if (!parts[i].schema->Equals(schema)) {
        const Part original = parts[i];
        ARROW_ASSIGN_OR_RAISE(parts[i], workshop_.Rewrite(original, schema));
        if (i >= kept) ARROW_RETURN_NOT_OK(RemoveTree(original.path));
      }
      publication.files.push_back(parts[i].path);
    }
    return publication;
  }

  TableFolder folder_;
  Receipt receipt_;
  Workshop workshop_;
  Log& log_;
  std::vector<StreamPlan> streams_;
};

class ParquetDestination final : public Destination {
 public:
  explicit ParquetDestination(ConnectorContext context) : context_(std::move(context)) {}

  Result<Json> ConfigSchema() override { return ParseJson(kConfigSchema); }

  Status Configure(std::shared_ptr<Settings> settings) override {
    const Json config = settings->Current();
    root_ = ResolvePath(context_.base_folder, StringMember(config, "path"));
    const std::string codec = StringMember(config, "compression");
    return arrow::util::Codec::GetCompressionType(codec == "none" ? "uncompressed" : codec)
        .Value(&compression_);
  }

  Status Check() override { return CheckWritableFolder(root_); }

  DestinationTraits traits() const override {
    return {.transactional = true, .table_names = {.max_bytes = 255, .path_component = true}};
  }

  std::string Location() const override { return root_.string(); }

  Result<Receipt> PeekReceipt(const std::string& pipeline) override {
    return TableFolder(root_, kExtension, pipeline).PeekReceipt();
  }

  Result<std::unique_ptr<WriteSession>> Open(const std::string& pipeline) override {
    TableFolder folder(root_, kExtension, pipeline);
    ARROW_ASSIGN_OR_RAISE(Receipt receipt, folder.Claim());
    return std::make_unique<Session>(std::move(folder), std::move(receipt), compression_, context_);
  }

 private:
  ConnectorContext context_;
  fs::path root_;
  arrow::Compression::type compression_ = arrow::Compression::SNAPPY;
};

}  // namespace

std::unique_ptr<Destination> MakeDestination(ConnectorContext context) {
  return std::make_unique<ParquetDestination>(std::move(context));
}

}  // namespace headrace::parquet_files
