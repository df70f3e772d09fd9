#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "headrace/codec/csv_blocks.h"

namespace headrace {

struct CsvCell {
  const char* start = "";
  uint32_t size = 0;
  bool quoted = false;

  std::string_view text() const { return {start, size}; }
};

struct CsvRecord {
  std::span<const CsvCell> cells;
  /// Where it starts, from 1.
  int64_t line = 0;

  /// Nothing but spaces and delimiters.
  bool blank() const;
};

/// Splits a block into records. Any of CR, LF and CRLF ends one, and records may differ in length.
class CsvSplitter {
 public:
  explicit CsvSplitter(CsvDialect dialect) : dialect_(dialect) {}

  /// Unescapes quoted cells where they stand. The records are valid until the next call.
  std::vector<CsvRecord>& Split(CsvText block);

 private:
  CsvDialect dialect_;
  std::vector<CsvCell> cells_;
  std::vector<size_t> record_ends_;
  std::vector<CsvRecord> records_;
};

/// Reads and splits on one thread.
class CsvTokenizer {
 public:
  CsvTokenizer(ByteStream text, CsvDialect dialect, int64_t max_record_bytes)
      : reader_(std::move(text), dialect, max_record_bytes), splitter_(dialect) {}

  /// The next block of records, valid until the next call. None at the end.
  Result<std::span<const CsvRecord>> Next();

 private:
  CsvBlockReader reader_;
  CsvBlockReader::Block block_;
  CsvSplitter splitter_;
};

}  // namespace headrace
