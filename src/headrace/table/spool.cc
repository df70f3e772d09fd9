#include "headrace/table/spool.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <ranges>

#include <arrow/buffer.h>
#include <arrow/io/memory.h>
#include <arrow/ipc/dictionary.h>
#include <arrow/ipc/reader.h>
#include <arrow/ipc/writer.h>
#include <arrow/record_batch.h>
#include <arrow/type.h>

#include "headrace/base/text.h"
#include "headrace/core/columns.h"
#include "headrace/table/batch_size.h"

namespace headrace {
namespace {

/// Batches with fewer rows are joined, as long as the result stays under `kJoinedBytes`.
constexpr int64_t kSmallBatchRows = 1024;
constexpr int64_t kJoinedBytes = int64_t{4} << 20;

}  // namespace

Status SpoolSpace::StayInBudget() {
  while (memory_bytes_ > memory_budget_) {
    ARROW_RETURN_NOT_OK((*std::ranges::max_element(spools_, {}, &Spool::memory_bytes_))->Spill());
  }
  return Status::OK();
}

Result<SpoolSpace::Extent> SpoolSpace::Store(const arrow::RecordBatch& batch) {
  if (file_.get() < 0) {
    ARROW_ASSIGN_OR_RAISE(file_, OpenNamelessFile(folder_));
  }
  ARROW_ASSIGN_OR_RAISE(const auto bytes, arrow::ipc::SerializeRecordBatch(
                                              batch, arrow::ipc::IpcWriteOptions::Defaults()));
  ARROW_RETURN_NOT_OK(At(WriteAll(file_.get(), std::string_view(*bytes)), "staging rows in ",
                         Quote(folder_.string())));
  return Extent{.offset = std::exchange(file_size_, file_size_ + bytes->size()),
                .size = bytes->size()};
}

Result<BatchPtr> SpoolSpace::Load(const Extent& extent, const SchemaPtr& schema) const {
  ARROW_ASSIGN_OR_RAISE(const std::shared_ptr<arrow::Buffer> bytes,
                        arrow::AllocateBuffer(extent.size));
  for (int64_t done = 0; done < extent.size;) {
    const ssize_t count = ::pread(file_.get(), bytes->mutable_data() + done, extent.size - done,
                                  extent.offset + done);
    if (count <= 0) return SystemError("cannot read staged rows in ", Quote(folder_.string()));
    done += count;
  }
  arrow::io::BufferReader input(bytes);
  const arrow::ipc::DictionaryMemo no_dictionaries;
  return arrow::ipc::ReadRecordBatch(schema, &no_dictionaries,
                                     arrow::ipc::IpcReadOptions::Defaults(), &input);
}

void SpoolSpace::Free(const Extent& extent) const {
  // Where the file system cannot punch holes, the space comes back when the session ends.
  ::fallocate(file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, extent.offset, extent.size);
}

Spool::Spool(SpoolSpace& space) : space_(space) { space_.spools_.insert(this); }

Spool::~Spool() {
  Seal();
  Clear();
}

void Spool::Seal() {
  if (std::exchange(sealed_, true)) return;
  space_.spools_.erase(this);
  space_.memory_bytes_ -= std::exchange(memory_bytes_, 0);
}

SchemaPtr Spool::Intern(const SchemaPtr& schema) {
  for (const SchemaPtr& known : schemas_ | std::views::reverse) {
    if (known->Equals(schema)) return known;
  }
  return schemas_.emplace_back(schema);
}

Status Spool::Add(const BatchPtr& batch) {
  // Sharing one schema object saves memory, and lets later comparisons be of pointers.
  in_memory_.push_back(
      arrow::RecordBatch::Make(Intern(batch->schema()), batch->num_rows(), batch->columns()));
  const int64_t bytes = BatchMemoryBytes(*batch);
  memory_bytes_ += bytes;
  total_bytes_ += bytes;
  space_.memory_bytes_ += bytes;
  return space_.StayInBudget();
}

Status Spool::ForEachInMemory(const BatchVisitor& visit) const {
  for (size_t next = 0; next < in_memory_.size();) {
    arrow::RecordBatchVector run = {in_memory_[next++]};
    int64_t bytes = BatchMemoryBytes(*run[0]);
    for (int64_t rows = run[0]->num_rows(); next < in_memory_.size(); ++next) {
      const BatchPtr& batch = in_memory_[next];
      const bool either_small = std::min(rows, batch->num_rows()) < kSmallBatchRows;
      rows += batch->num_rows();
      bytes += BatchMemoryBytes(*batch);
      if (!either_small || bytes > kJoinedBytes || batch->schema() != run[0]->schema()) break;
      run.push_back(batch);
    }
    ARROW_ASSIGN_OR_RAISE(const BatchPtr joined,
                          run.size() == 1 ? run[0] : arrow::ConcatenateRecordBatches(run));
    ARROW_RETURN_NOT_OK(visit(joined));
  }
  return Status::OK();
}

Status Spool::ForEach(const BatchVisitor& visit) const {
  for (const Spilled& spilled : spilled_) {
    ARROW_ASSIGN_OR_RAISE(const BatchPtr batch, space_.Load(spilled.extent, spilled.schema));
    ARROW_RETURN_NOT_OK(visit(batch));
  }
  return ForEachInMemory(visit);
}

Result<BatchPtr> Spool::BatchAt(size_t index) const {
  if (index < spilled_.size()) return space_.Load(spilled_[index].extent, spilled_[index].schema);
  index -= spilled_.size();
  return index < in_memory_.size() ? in_memory_[index] : nullptr;
}

int64_t Spool::BytesInRowsOver(int64_t row_bytes) const {
  int64_t total = 0;
  const auto add = [&](int64_t bytes, int64_t rows) {
    if (rows > 0 && bytes / rows > row_bytes) total += bytes;
  };
  for (const Spilled& spilled : spilled_) add(spilled.extent.size, spilled.rows);
  for (const BatchPtr& batch : in_memory_) add(DecodedBytes(*batch), batch->num_rows());
  return total;
}

Status Spool::Spill() {
  ARROW_RETURN_NOT_OK(ForEachInMemory([this](const BatchPtr& batch) -> Status {
    ARROW_ASSIGN_OR_RAISE(const SpoolSpace::Extent extent, space_.Store(*batch));
    spilled_.push_back({.schema = batch->schema(), .extent = extent, .rows = batch->num_rows()});
    return Status::OK();
  }));
  ReleaseMemory();
  return Status::OK();
}

void Spool::ReleaseMemory() {
  in_memory_.clear();
  if (!sealed_) space_.memory_bytes_ -= std::exchange(memory_bytes_, 0);
}

void Spool::Clear() {
  ReleaseMemory();
  for (const Spilled& spilled : spilled_) space_.Free(spilled.extent);
  spilled_.clear();
  schemas_.clear();
  total_bytes_ = 0;
}

Result<SchemaPtr> Spool::WidenToHold(SchemaPtr schema) const {
  for (const SchemaPtr& own : schemas_) schema = MergeSchemas(schema, own);
  return KeepIntegersExact(std::move(schema));
}

Result<SchemaPtr> Spool::KeepIntegersExact(SchemaPtr schema) const {
  for (const SchemaPtr& own : schemas_) {
    ARROW_ASSIGN_OR_RAISE(
        schema, headrace::KeepIntegersExact(schema, *own, [this](const std::string& column) {
          return HasLargeIntegers(column);
        }));
  }
  return schema;
}

Result<bool> Spool::HasLargeIntegers(const std::string& column) const {
  bool found = false;
  ARROW_RETURN_NOT_OK(ForEach([&](const BatchPtr& batch) {
    found = found || headrace::HasLargeIntegers(*batch, column);
    return Status::OK();
  }));
  return found;
}

}  // namespace headrace
