#include "headrace/connectors/files/stage.h"

#include <arrow/record_batch.h>
#include <arrow/type.h>

namespace headrace::files {
namespace {

constexpr int kMaxOpenWriters = 4;
/// Less is not worth a round of the thread pool.
constexpr int64_t kEncodeBytes = 512 << 10;
/// Keeps a file, even as text, well under the 5 GB that S3 copies in one request.
constexpr int64_t kMaxFileInputBytes = int64_t{512} << 20;

}  // namespace

FileStage::~FileStage() {
  if (writer_) --workshop_.open_writers;
  for (const Part& part : parts_) std::ignore = RemoveTree(part.path);
}

Status FileStage::Write(const BatchPtr& batch) {
  ARROW_RETURN_NOT_OK(spool_.Add(batch));
  const bool may_encode = writer_ || workshop_.open_writers < kMaxOpenWriters;
  return may_encode && spool_.bytes() >= kEncodeBytes ? EncodeSpooled() : Status::OK();
}

Status FileStage::EncodeSpooled() {
  ARROW_ASSIGN_OR_RAISE(schema_, spool_.WidenToHold(schema_));
  const SchemaPtr file_schema = WithConcreteTypes(schema_);
  if (writer_ && !workshop_.format.Suits(*parts_.back().schema, *file_schema))
    ARROW_RETURN_NOT_OK(CloseWriter());
  ARROW_RETURN_NOT_OK(spool_.ForEach([&](const BatchPtr& batch) -> Status {
    if (batch->num_rows() == 0) return Status::OK();
    if (!writer_) {
      parts_.push_back({.path = workshop_.NewPath(), .schema = file_schema});
      ARROW_ASSIGN_OR_RAISE(writer_, workshop_.format.Open(parts_.back().path, file_schema));
      ++workshop_.open_writers;
    }
    ARROW_RETURN_NOT_OK(writer_->Write(batch, workshop_.memory_budget / workshop_.open_writers));
    written_bytes_ += BatchMemoryBytes(*batch);
    return written_bytes_ >= kMaxFileInputBytes ? CloseWriter() : Status::OK();
  }));
  spool_.Clear();
  return Status::OK();
}

Status FileStage::CloseWriter() {
  --workshop_.open_writers;
  written_bytes_ = 0;
  return std::exchange(writer_, nullptr)->Close();
}

Result<std::vector<Part>> FileStage::Close() {
  ARROW_RETURN_NOT_OK(EncodeSpooled());
  if (writer_) ARROW_RETURN_NOT_OK(CloseWriter());
  return std::exchange(parts_, {});
}

}  // namespace headrace::files
