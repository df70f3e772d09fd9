#include "headrace/protocols/rapidbyte/ipc.h"

#include <arrow/api.h>
#include <arrow/io/memory.h>
#include <arrow/ipc/reader.h>
#include <arrow/ipc/writer.h>

#include "headrace/core/connector.h"
#include "headrace/core/raw_json.h"
#include "headrace/core/text.h"

namespace headrace::rapidbyte {
namespace {

/// Columns of nulls take no bytes, so a tiny frame could otherwise claim any number of rows.
constexpr int64_t kRowsWithoutBytes = 1 << 20;
constexpr int64_t kSpareBytes = 64 << 20;

Status WriteStream(const arrow::RecordBatch& batch, arrow::io::OutputStream* out) {
  ARROW_ASSIGN_OR_RAISE(const auto writer, arrow::ipc::MakeStreamWriter(out, batch.schema()));
  ARROW_RETURN_NOT_OK(writer->WriteRecordBatch(batch));
  return writer->Close();
}

/// Frames are read in place. Only a compressed or misaligned one needs memory, and gets this much.
arrow::MemoryPool* SparePool() {
  static arrow::ProxyMemoryPool counted(arrow::default_memory_pool());
  static arrow::CappedMemoryPool capped(&counted, kSpareBytes);
  return &capped;
}

/// What Arrow's own validation leaves out. JSON is later copied into messages as it is.
Status CheckValues(const std::shared_ptr<arrow::ArrayData>& data, int64_t max_length) {
  if (data->length > max_length) return Status::Invalid("it claims ", data->length, " values");
  const auto* extension = dynamic_cast<const arrow::ExtensionType*>(data->type.get());
  if (extension != nullptr && extension->extension_name() == "arrow.json") {
    if (!IsJson(*extension)) return Status::Invalid("a JSON column is not stored as Utf8");
    const ArrayPtr storage = StorageOf(arrow::MakeArray(data));
    for (const std::optional<std::string_view> value :
         static_cast<const arrow::StringArray&>(*storage)) {
      const std::string_view text = Trim(value.value_or("null"));
      const JsonScan scan = ScanJson(text, Limits().max_nesting);
      if (scan.verdict != JsonVerdict::kStrict || scan.length != text.size()) {
        return Status::Invalid("a JSON column has a value that is not JSON");
      }
    }
  }
  for (const auto& child : data->child_data) ARROW_RETURN_NOT_OK(CheckValues(child, max_length));
  return data->dictionary ? CheckValues(data->dictionary, max_length) : Status::OK();
}

}  // namespace

Status CutIntoFrames(const BatchPtr& batch, int64_t max_bytes,
                     const std::function<Status(Frame)>& send) {
  arrow::io::MockOutputStream measure;
  ARROW_RETURN_NOT_OK(WriteStream(*batch, &measure));
  const int64_t size = measure.GetExtentBytesWritten();
  const int64_t rows = batch->num_rows();
  if (size > max_bytes && rows <= 1) {
    return DataError("one row takes ", FormatSize(size), " as a frame. Raise ",
                     "'resources.max_batch_bytes' to allow it.");
  }
  if (size > max_bytes) {
    ARROW_RETURN_NOT_OK(CutIntoFrames(batch->Slice(0, rows / 2), max_bytes, send));
    return CutIntoFrames(batch->Slice(rows / 2), max_bytes, send);
  }
  return send({.batch = batch, .size = size});
}

Result<BufferPtr> Frame::Encode() const {
  ARROW_ASSIGN_OR_RAISE(const BufferPtr bytes, arrow::AllocateBuffer(size));
  arrow::io::FixedSizeBufferWriter out(bytes);
  ARROW_RETURN_NOT_OK(WriteStream(*batch, &out));
  return bytes;
}

Result<std::vector<BatchPtr>> DecodeFrame(const BufferPtr& bytes) {
  arrow::ipc::IpcReadOptions options;
  options.memory_pool = SparePool();
  options.use_threads = false;
  options.ensure_alignment = arrow::ipc::Alignment::kDataTypeSpecificAlignment;
  const auto input = std::make_shared<arrow::io::BufferReader>(bytes);
  ARROW_ASSIGN_OR_RAISE(const auto reader,
                        arrow::ipc::RecordBatchStreamReader::Open(input, options));
  ARROW_ASSIGN_OR_RAISE(std::vector<BatchPtr> batches, reader->ToRecordBatches());
  ARROW_ASSIGN_OR_RAISE(const int64_t end, input->Tell());
  if (end != bytes->size()) return Status::Invalid("it goes on after the end of its stream");
  for (const auto& field : reader->schema()->fields()) {
    if (EscapeStrayBytes(field->ToString()) != field->ToString()) {
      return Status::Invalid("a column's name is not UTF-8");
    }
  }
  const int64_t max_length = std::max(8 * bytes->size(), kRowsWithoutBytes);
  for (const BatchPtr& batch : batches) {
    if (batch->num_columns() == 0 && batch->num_rows() > 0)
      return Status::Invalid("it has rows but no columns");
    ARROW_RETURN_NOT_OK(batch->ValidateFull());
    for (const auto& column : batch->column_data())
      ARROW_RETURN_NOT_OK(CheckValues(column, max_length));
  }
  if (batches.empty()) {
    ARROW_ASSIGN_OR_RAISE(batches.emplace_back(), arrow::RecordBatch::MakeEmpty(reader->schema()));
  }
  return batches;
}

}  // namespace headrace::rapidbyte
