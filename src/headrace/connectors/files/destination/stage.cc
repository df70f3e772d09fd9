#include "headrace/connectors/files/destination/stage.h"

#include <arrow/record_batch.h>
#include <arrow/type.h>

#include "headrace/base/text.h"
#include "headrace/base/threads.h"
#include "headrace/codec/text/schema_text.h"

namespace headrace::files {
namespace {

constexpr int kMaxOpenWriters = 4;
/// Less is not worth a round of the thread pool.
constexpr int64_t kEncodeBytes = 512 << 10;
/// Keeps a file, even as text, well under the 5 GB that S3 copies in one request.
constexpr int64_t kMaxFileInputBytes = int64_t{512} << 20;

}  // namespace

FileStage::~FileStage() {
  if (writer_) --area_.open_writers;
  for (const Part& part : parts_) {
    if (!part.precommitted()) std::ignore = RemoveTree(part.path);
  }
}

int FileStage::open_columns() const { return writer_ ? parts_.back().schema->num_fields() : 0; }

Status FileStage::Write(const BatchPtr& batch) {
  ARROW_RETURN_NOT_OK(spool_.Add(batch));
  const bool may_encode = writer_ || area_.open_writers < kMaxOpenWriters;
  if (!may_encode || spool_.bytes() < kEncodeBytes) return Status::OK();
  ARROW_RETURN_NOT_OK(EncodeSpooled());
  spool_.Clear();
  return Status::OK();
}

Status FileStage::EncodeSpooled() {
  ARROW_ASSIGN_OR_RAISE(schema_, spool_.WidenToHold(schema_));
  const SchemaPtr file_schema = WithConcreteTypes(schema_);
  if (writer_ && !area_.format.Suits(*parts_.back().schema, *file_schema))
    ARROW_RETURN_NOT_OK(CloseWriter());
  return spool_.ForEach([&](const BatchPtr& batch) -> Status {
    if (batch->num_rows() == 0) return Status::OK();
    if (!writer_) {
      parts_.push_back({.path = area_.NewPath(), .schema = file_schema});
      ARROW_ASSIGN_OR_RAISE(writer_, area_.format.Open(parts_.back().path, file_schema));
      ++area_.open_writers;
    }
    ARROW_RETURN_NOT_OK(writer_->Write(batch, area_.memory_budget / area_.open_writers));
    written_bytes_ += BatchMemoryBytes(*batch);
    return written_bytes_ >= kMaxFileInputBytes ? CloseWriter() : Status::OK();
  });
}

Status FileStage::CloseWriter() {
  --area_.open_writers;
  written_bytes_ = 0;
  return std::exchange(writer_, nullptr)->Close();
}

Status FileStage::Complete() {
  ARROW_RETURN_NOT_OK(EncodeSpooled());
  return writer_ ? CloseWriter() : Status::OK();
}

Status FileStage::CompleteAll(std::span<FileStage* const> stages) {
  // Not the pool's threads: writers wait for that pool, and for the disk.
  ARROW_RETURN_NOT_OK(RunSteps(stages.size(), kMaxOpenWriters, [&](size_t at) {
    return At(stages[at]->Complete(), "table ", Quote(stages[at]->table_));
  }));
  for (FileStage* stage : stages) stage->spool_.Clear();
  return Status::OK();
}

Result<std::vector<Part>> FileStage::Close() {
  ARROW_RETURN_NOT_OK(Complete());
  spool_.Clear();
  return std::exchange(parts_, {});
}

Result<std::string> FileStage::Precommit() {
  return MoveInto(area_.tables.CommittableFolder() + "/" + RandomToken());
}

Result<std::string> FileStage::MoveInto(const std::string& folder) {
  ARROW_ASSIGN_OR_RAISE(const std::vector<Part> parts, Close());
  Json handle = {{"folder", folder}};
  ARROW_ASSIGN_OR_RAISE(handle["schema"], EncodeSchema(*schema_));
  std::vector<fs::path> files;
  std::vector<std::string> names;
  for (const Part& part : parts) {
    files.push_back(part.path);
    names.push_back(std::to_string(names.size()));
    ARROW_ASSIGN_OR_RAISE(handle["parts"][names.back() + kStagedSuffix],
                          EncodeSchema(*part.schema));
  }
  if (!files.empty()) ARROW_RETURN_NOT_OK(area_.tables.volume().Take(files, folder, names));
  return Dump(handle);
}

Status FileStage::Adopt(const std::string& handle) {
  area_.has_adopted = true;
  ARROW_ASSIGN_OR_RAISE(const Json committable, ParseJson(handle));
  ARROW_ASSIGN_OR_RAISE(const SchemaPtr schema, DecodeSchema(StringMember(committable, "schema")));
  schema_ = MergeSchemas(schema_, schema);
  const std::string folder = StringMember(committable, "folder");
  ARROW_ASSIGN_OR_RAISE(const auto present, area_.tables.volume().List(folder));
  for (const auto& [name, written] : Member(committable, "parts").items()) {
    if (std::ranges::count(present, name) == 0) {
      return ConfigError(
          "a task's files are not in ", Quote(folder), " on this worker. The ",
          "destination must be an object store, or a folder that all workers share.");
    }
    ARROW_ASSIGN_OR_RAISE(SchemaPtr own, DecodeSchema(written));
    parts_.push_back({.path = fs::path(folder) / name, .schema = std::move(own)});
  }
  return Status::OK();
}

}  // namespace headrace::files
