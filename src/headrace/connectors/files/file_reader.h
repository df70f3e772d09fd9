#pragma once

#include <functional>
#include <string>

#include <arrow/io/interfaces.h>

#include "headrace/codec/csv_table.h"
#include "headrace/connectors/files/location.h"
#include "headrace/connectors/files/read_options.h"

namespace headrace::files {

/// Reads one file of any format, plain or compressed.
class FileReader {
 public:
  /// All the arguments must outlive the reader.
  FileReader(const Location& location, const arrow::fs::FileInfo& file, const ReadOptions& options,
             const ConnectorContext& context);

  /// From the start of the file only, so the types of text formats may yet widen.
  Result<StreamInfo> Sample();
  /// Sends no batch if the file is empty.
  Status Read(const StreamPlan& stream, const RowsSink& send);
  /// Sends an empty one then, with a warning.
  Status ReadOrWarn(const StreamPlan& stream, const RowsSink& send);

 private:
  using File = std::shared_ptr<arrow::io::RandomAccessFile>;

  bool is_json() const { return format_.starts_with("json"); }
  bool is_csv() const { return format_ == "csv" || format_ == "tsv"; }

  /// With `copy`, a remote file is fetched once, since text is read several times.
  Result<File> Open(bool copy) const;
  Result<File> CopyToScratch(const ByteStream& bytes) const;
  Result<Reopen> OpenText(bool whole, Log& log) const;
  Result<CsvTable> ProfileCsv(const Reopen& text, int64_t max_rows) const;
  Result<std::shared_ptr<arrow::RecordBatchReader>> OpenColumnar(const StreamPlan* stream) const;

  const Location& location_;
  const arrow::fs::FileInfo& file_;
  const ReadOptions& options_;
  const ConnectorContext& context_;
  std::string format_;
};

}  // namespace headrace::files
