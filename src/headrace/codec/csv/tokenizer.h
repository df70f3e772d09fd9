#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "headrace/codec/csv/blocks.h"

namespace headrace {

struct CsvCell {
  const char* start = "";
  uint32_t size = 0;
  /// Or escaped, so that any quote in it is meant.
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

/// Signs that quotes do not mean what a dialect takes them for. Each is the first such line, or 0.
struct CsvDoubts {
  /// A field goes on after its closing quote.
  int64_t unended = 0;
  /// The same, with a delimiter or a line end between the quotes.
  int64_t unended_with_separator = 0;
  int64_t unended_with_line_end = 0;
  /// A quote with a backslash before it is in such a field, or closes any field.
  int64_t backslash = 0;

  /// Adds those of the text that follows.
  void Add(const CsvDoubts& later);
};

/// Splits a block into records. Any of CR, LF and CRLF ends one, and records may differ in length.
class CsvSplitter {
 public:
  explicit CsvSplitter(CsvDialect dialect) : dialect_(dialect) {}

  /// Unescapes quoted cells where they stand. The records are valid until the next call.
  std::vector<CsvRecord>& Split(CsvText block);
  const CsvDialect& dialect() const { return dialect_; }
  /// About the last block.
  const CsvDoubts& doubts() const { return doubts_; }
  /// Whether a quoted cell of that block has a line end.
  bool joined_lines() const { return joined_lines_; }

 private:
  CsvCell QuotedCell(std::span<char> field, size_t closed, int64_t& line);
  CsvCell EscapedCell(std::span<char> field, int64_t& line) const;
  void Doubt(std::string_view field, size_t closed, int64_t line);

  CsvDialect dialect_;
  CsvDoubts doubts_;
  bool joined_lines_ = false;
  std::vector<uint64_t> marks_;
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
