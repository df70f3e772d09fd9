#include "headrace/engine/packed_rows.h"

#include <arrow/io/memory.h>
#include <arrow/ipc/reader.h>
#include <arrow/ipc/writer.h>
#include <arrow/record_batch.h>
#include <arrow/util/compression.h>

namespace headrace {

Result<std::shared_ptr<arrow::Buffer>> Pack(const arrow::RecordBatch& batch,
                                            const std::string& codec) {
  arrow::ipc::IpcWriteOptions options;
  options.use_threads = false;
  ARROW_ASSIGN_OR_RAISE(
      options.codec, arrow::util::Codec::Create(
                         codec == "lz4" ? arrow::Compression::LZ4_FRAME : arrow::Compression::ZSTD,
                         /*compression_level=*/1));
  ARROW_ASSIGN_OR_RAISE(const auto bytes, arrow::io::BufferOutputStream::Create());
  ARROW_ASSIGN_OR_RAISE(const auto writer,
                        arrow::ipc::MakeStreamWriter(bytes, batch.schema(), options));
  ARROW_RETURN_NOT_OK(writer->WriteRecordBatch(batch));
  ARROW_RETURN_NOT_OK(writer->Close());
  return bytes->Finish();
}

Result<BatchPtr> Unpack(const std::shared_ptr<arrow::Buffer>& bytes) {
  arrow::ipc::IpcReadOptions options;
  options.use_threads = false;
  ARROW_ASSIGN_OR_RAISE(const auto reader,
                        arrow::ipc::RecordBatchStreamReader::Open(
                            std::make_shared<arrow::io::BufferReader>(bytes), options));
  return reader->Next();
}

}  // namespace headrace
