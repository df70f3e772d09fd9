#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include <arrow/io/type_fwd.h>
#include <arrow/util/type_fwd.h>

#include "headrace/codec/evolution.h"
#include "headrace/core/files.h"

namespace parquet::arrow {
class FileWriter;
}

namespace headrace::parquet_files {

/// Writes one Parquet file, encoding its columns in parallel.
class FileWriter {
 public:
  /// `sample` gives the schema, and the values from which each column's encoding is chosen.
  static Result<std::unique_ptr<FileWriter>> Open(const fs::path& path,
                                                  const arrow::RecordBatch& sample,
                                                  arrow::Compression::type compression);
  FileWriter(const FileWriter&) = delete;
  FileWriter& operator=(const FileWriter&) = delete;
  ~FileWriter();

  /// A row group stays in memory until it is full, which is at `row_group_bytes` of input.
  Status Write(const arrow::RecordBatch& batch, int64_t row_group_bytes);
  /// Completes the file and flushes it to the disk.
  Status Close();

 private:
  FileWriter();

  std::shared_ptr<arrow::io::FileOutputStream> file_;
  std::unique_ptr<parquet::arrow::FileWriter> writer_;
  int64_t group_bytes_ = 0;
};

Result<SchemaPtr> ReadSchema(const fs::path& path);
Status ForEachBatch(const fs::path& path, const std::function<Status(const BatchPtr&)>& visit);

}  // namespace headrace::parquet_files
