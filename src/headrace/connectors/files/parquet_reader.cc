#include "headrace/connectors/files/parquet_reader.h"

#include <algorithm>

#include <arrow/record_batch.h>
#include <arrow/util/iterator.h>
#include <parquet/arrow/reader.h>

#include "headrace/core/columns.h"

namespace headrace::files {
namespace {

constexpr int64_t kBatchBytes = int64_t{2} << 20;
constexpr int64_t kMostBatchRows = 16'384;
constexpr int64_t kReadBufferBytes = int64_t{32} << 20;

}  // namespace

Result<std::shared_ptr<arrow::RecordBatchReader>> OpenParquet(
    const std::shared_ptr<arrow::io::RandomAccessFile>& file,
    const std::function<bool(const std::string&)>& wanted) {
  parquet::arrow::FileReaderBuilder probe;
  ARROW_RETURN_NOT_OK(probe.Open(file));
  const std::shared_ptr<parquet::FileMetaData> metadata = probe.raw_reader()->metadata();
  std::vector<int> columns;
  for (int leaf = 0; leaf < metadata->num_columns(); ++leaf) {
    if (wanted(metadata->schema()->GetColumnRoot(leaf)->name())) columns.push_back(leaf);
  }
  std::vector<int> groups(metadata->num_row_groups());
  int64_t bytes = 1;
  for (int group = 0; group < std::ssize(groups); ++group) {
    groups[group] = group;
    bytes += metadata->RowGroup(group)->total_byte_size();
  }

  // Each column has a buffer, and a row group may be of any size.
  parquet::ReaderProperties input;
  input.enable_buffered_stream();
  input.set_buffer_size(
      std::clamp<int64_t>(kReadBufferBytes / (std::ssize(columns) + 1), 16 << 10, 2 << 20));
  parquet::ArrowReaderProperties properties;
  properties.set_arrow_extensions_enabled(true);
  properties.set_pre_buffer(false);
  properties.set_coerce_int96_timestamp_unit(arrow::TimeUnit::MICRO);
  const int64_t row_bytes =
      std::max(bytes / std::max<int64_t>(metadata->num_rows(), 1), 8 * std::ssize(columns)) + 1;
  properties.set_batch_size(std::clamp<int64_t>(kBatchBytes / row_bytes, 1, kMostBatchRows));
  parquet::arrow::FileReaderBuilder builder;
  ARROW_RETURN_NOT_OK(builder.Open(file, input, metadata));
  ARROW_ASSIGN_OR_RAISE(const std::shared_ptr<parquet::arrow::FileReader> reader,
                        builder.properties(properties)->Build());
  ARROW_ASSIGN_OR_RAISE(const std::shared_ptr<arrow::RecordBatchReader> batches,
                        reader->GetRecordBatchReader(groups, columns));
  // The batches' reader does not own the file's.
  return arrow::RecordBatchReader::MakeFromIterator(
      arrow::MakeFunctionIterator(
          [both = std::pair(reader, batches)] { return both.second->Next(); }),
      batches->schema());
}

}  // namespace headrace::files
