#include "headrace/connectors/parquet/file.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <unordered_set>

#include <arrow/api.h>
#include <arrow/io/file.h>
#include <parquet/arrow/reader.h>
#include <parquet/arrow/writer.h>

#include "headrace/core/columns.h"
#include "headrace/core/text.h"

namespace headrace::parquet_files {
namespace {

constexpr int64_t kSampleRows = 2048;
/// Every column holds a page and a dictionary in memory, the latter with a far larger hash table.
constexpr int64_t kPageBytes = 256 << 10;
constexpr int64_t kReadBatchRows = 8192;

/// Hashing values that never repeat costs more than all the rest of their encoding.
bool RepeatsValues(const std::shared_ptr<arrow::Array>& column) {
  const std::shared_ptr<arrow::Array> array = StorageOf(column);
  const bool binary = arrow::is_binary_like(array->type_id());
  const int width = array->type()->byte_width();
  if (!binary && width <= 0) return true;
  std::unordered_set<std::string_view> distinct;
  size_t count = 0;
  for (int64_t row = 0; row < std::min(array->length(), kSampleRows); ++row) {
    if (array->IsNull(row)) continue;
    ++count;
    if (binary) {
      distinct.insert(static_cast<const arrow::BinaryArray&>(*array).GetView(row));
    } else {
      distinct.emplace(array->data()->GetValues<char>(1, (array->offset() + row) * width), width);
    }
  }
  return count < 100 || distinct.size() * 10 < count * 9;
}

std::shared_ptr<parquet::WriterProperties> Properties(const arrow::RecordBatch& sample,
                                                      arrow::Compression::type compression) {
  parquet::WriterProperties::Builder builder;
  builder.compression(compression)->write_batch_size(4096)->data_pagesize(kPageBytes);
  builder.dictionary_pagesize_limit(kPageBytes);
  for (int i = 0; i < sample.num_columns(); ++i) {
    if (!RepeatsValues(sample.column(i))) builder.disable_dictionary(sample.column_name(i));
    // No query filters on the order of JSON text.
    if (IsJson(*sample.column(i)->type())) builder.disable_statistics(sample.column_name(i));
  }
  return builder.build();
}

Result<std::unique_ptr<parquet::arrow::FileReader>> OpenReader(const fs::path& path) {
  parquet::ArrowReaderProperties properties;
  properties.set_arrow_extensions_enabled(true);
  properties.set_batch_size(kReadBatchRows);
  properties.set_pre_buffer(false);
  parquet::arrow::FileReaderBuilder builder;
  ARROW_RETURN_NOT_OK(At(builder.OpenFile(path), Quote(path.string())));
  return builder.properties(properties)->Build();
}

}  // namespace

FileWriter::FileWriter() = default;
FileWriter::~FileWriter() = default;

Result<std::unique_ptr<FileWriter>> FileWriter::Open(const fs::path& path,
                                                     const arrow::RecordBatch& sample,
                                                     arrow::Compression::type compression) {
  std::unique_ptr<FileWriter> self(new FileWriter());
  ARROW_ASSIGN_OR_RAISE(UniqueFd fd, OpenFile(path, O_WRONLY | O_CREAT | O_EXCL, kOrdinaryFile));
  ARROW_ASSIGN_OR_RAISE(self->file_, arrow::io::FileOutputStream::Open(fd.Release()));
  ARROW_ASSIGN_OR_RAISE(self->writer_, parquet::arrow::FileWriter::Open(
                                           *sample.schema(), arrow::default_memory_pool(),
                                           self->file_, Properties(sample, compression),
                                           parquet::ArrowWriterProperties::Builder()
                                               .store_schema()
                                               ->set_use_threads(true)
                                               ->build()));
  return self;
}

Status FileWriter::Write(const arrow::RecordBatch& batch, int64_t row_group_bytes) {
  if (group_bytes_ >= row_group_bytes) {
    ARROW_RETURN_NOT_OK(writer_->NewBufferedRowGroup());
    group_bytes_ = 0;
    // The disk can work on this group while we encode the next, and `Close` will wait for less.
    ::sync_file_range(file_->file_descriptor(), 0, 0, SYNC_FILE_RANGE_WRITE);
  }
  group_bytes_ += BatchMemoryBytes(batch);
  return writer_->WriteRecordBatch(batch);
}

Status FileWriter::Close() {
  ARROW_RETURN_NOT_OK(writer_->Close());
  if (::fsync(file_->file_descriptor()) != 0) return SystemError("cannot flush a Parquet file");
  return file_->Close();
}

Result<SchemaPtr> ReadSchema(const fs::path& path) {
  ARROW_ASSIGN_OR_RAISE(const auto reader, OpenReader(path));
  SchemaPtr schema;
  ARROW_RETURN_NOT_OK(reader->GetSchema(&schema));
  arrow::FieldVector fields;
  for (const auto& field : schema->fields()) fields.push_back(field->RemoveMetadata());
  return arrow::schema(std::move(fields));
}

Status ForEachBatch(const fs::path& path, const std::function<Status(const BatchPtr&)>& visit) {
  ARROW_ASSIGN_OR_RAISE(const auto reader, OpenReader(path));
  ARROW_ASSIGN_OR_RAISE(const auto batches, reader->GetRecordBatchReader());
  for (Result<BatchPtr> next : *batches) {
    ARROW_ASSIGN_OR_RAISE(const BatchPtr batch, At(std::move(next), Quote(path.string())));
    ARROW_RETURN_NOT_OK(visit(batch));
  }
  return Status::OK();
}

}  // namespace headrace::parquet_files
