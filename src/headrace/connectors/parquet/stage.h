#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "headrace/codec/spool.h"
#include "headrace/connectors/parquet/file.h"
#include "headrace/core/destination.h"

namespace headrace::parquet_files {

/// A complete Parquet file, staged or published.
struct Part {
  fs::path path;
  SchemaPtr schema;
};

/// What the stages of one session share.
class Workshop {
 public:
  Workshop(const fs::path& folder, arrow::Compression::type compression, int64_t memory_budget)
      : folder_(folder),
        compression_(compression),
        memory_budget_(memory_budget),
        spool_space_(folder, memory_budget / 2) {}

  /// A copy of `part` in the shape of `schema`.
  Result<Part> Rewrite(const Part& part, const SchemaPtr& schema);
  Result<Part> WriteEmpty(const SchemaPtr& schema);

 private:
  friend class FileStage;

  /// Named so that no glob for Parquet files finds it.
  fs::path NewPath() { return folder_ / Concat(++files_made_, ".staged"); }

  fs::path folder_;
  arrow::Compression::type compression_;
  int64_t memory_budget_;
  SpoolSpace spool_space_;
  int64_t files_made_ = 0;
  int open_writers_ = 0;
};

/// Encodes rows as they come. An open writer costs memory for every column, so only a few stages
/// have one at a time; the others spool their rows until they can.
class FileStage final : public Stage {
 public:
  /// `table_schema`, which may be null, is the shape that the files will need at the least.
  FileStage(Workshop& workshop, SchemaPtr table_schema)
      : workshop_(workshop), spool_(workshop.spool_space_), schema_(std::move(table_schema)) {}
  FileStage(const FileStage&) = delete;
  FileStage& operator=(const FileStage&) = delete;
  ~FileStage() override;

  Status Write(const BatchPtr& batch) override;

  /// Completes the files, of which there are none without rows, and hands them over.
  Result<std::vector<Part>> Close();
  /// The shape of all that was written.
  const SchemaPtr& schema() const { return schema_; }

 private:
  Status EncodeSpooled();
  Status CloseWriter();

  Workshop& workshop_;
  Spool spool_;
  SchemaPtr schema_;
  std::vector<Part> parts_;
  /// Writes the last of `parts_`.
  std::unique_ptr<FileWriter> writer_;
};

}  // namespace headrace::parquet_files
