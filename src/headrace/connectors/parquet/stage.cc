#include "headrace/connectors/parquet/stage.h"

#include <arrow/record_batch.h>
#include <arrow/type.h>

namespace headrace::parquet_files {
namespace {

constexpr int kMaxOpenWriters = 4;
/// Less is not worth a round of the thread pool.
constexpr int64_t kEncodeBytes = 512 << 10;

}  // namespace

Result<Part> Workshop::Rewrite(const Part& part, const SchemaPtr& schema) {
  FileStage stage(*this, schema);
  ARROW_RETURN_NOT_OK(ForEachBatch(part.path, [&](const BatchPtr& batch) -> Status {
    ARROW_ASSIGN_OR_RAISE(const BatchPtr conformed, Conform(batch, schema));
    return stage.Write(conformed);
  }));
  ARROW_ASSIGN_OR_RAISE(const std::vector<Part> parts, stage.Close());
  return parts.empty() ? WriteEmpty(schema) : parts.front();
}

Result<Part> Workshop::WriteEmpty(const SchemaPtr& schema) {
  const Part part{.path = NewPath(), .schema = schema};
  ARROW_ASSIGN_OR_RAISE(const BatchPtr none, arrow::RecordBatch::MakeEmpty(schema));
  ARROW_ASSIGN_OR_RAISE(const auto writer, FileWriter::Open(part.path, *none, compression_));
  ARROW_RETURN_NOT_OK(writer->Close());
  return part;
}

FileStage::~FileStage() {
  if (writer_) --workshop_.open_writers_;
  for (const Part& part : parts_) std::ignore = RemoveTree(part.path);
}

Status FileStage::Write(const BatchPtr& batch) {
  ARROW_RETURN_NOT_OK(spool_.Add(batch));
  const bool may_encode = writer_ || workshop_.open_writers_ < kMaxOpenWriters;
  return may_encode && spool_.bytes() >= kEncodeBytes ? EncodeSpooled() : Status::OK();
}

Status FileStage::EncodeSpooled() {
  ARROW_ASSIGN_OR_RAISE(schema_, spool_.WidenToHold(schema_));
  if (writer_ && !parts_.back().schema->Equals(schema_)) ARROW_RETURN_NOT_OK(CloseWriter());
  ARROW_RETURN_NOT_OK(spool_.ForEach([this](const BatchPtr& spooled) -> Status {
    if (spooled->num_rows() == 0) return Status::OK();
    ARROW_ASSIGN_OR_RAISE(const BatchPtr batch, Conform(spooled, schema_));
    if (!writer_) {
      parts_.push_back({.path = workshop_.NewPath(), .schema = schema_});
      ARROW_ASSIGN_OR_RAISE(writer_,
                            FileWriter::Open(parts_.back().path, *batch, workshop_.compression_));
      ++workshop_.open_writers_;
    }
    // Encoded rows take less than their input, and the slack spares a commit a sliver of a group.
    return writer_->Write(*batch, workshop_.memory_budget_ * 9 / 8 / workshop_.open_writers_);
  }));
  spool_.Clear();
  return Status::OK();
}

Status FileStage::CloseWriter() {
  --workshop_.open_writers_;
  return std::exchange(writer_, nullptr)->Close();
}

Result<std::vector<Part>> FileStage::Close() {
  ARROW_RETURN_NOT_OK(EncodeSpooled());
  if (writer_) ARROW_RETURN_NOT_OK(CloseWriter());
  return std::exchange(parts_, {});
}

}  // namespace headrace::parquet_files
