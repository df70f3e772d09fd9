#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/codec/text_encoding.h"

namespace headrace {

struct CsvDialect {
  char delimiter = ',';
  /// NUL: nothing is quoted.
  char quote = '"';
  /// A space after each delimiter is layout, not data.
  bool spaced = false;
};

struct CsvCell {
  std::string_view text;
  bool quoted = false;
};

struct CsvRecord {
  std::span<const CsvCell> cells;
  /// Where it starts, from 1.
  int64_t line = 0;

  /// Nothing but spaces and delimiters.
  bool blank() const;
};

/// Splits text into records. Any of CR, LF and CRLF ends one, and records may differ in length.
class CsvTokenizer {
 public:
  CsvTokenizer(ByteStream text, CsvDialect dialect, int64_t max_record_bytes)
      : text_(std::move(text)), dialect_(dialect), max_record_bytes_(max_record_bytes) {}

  /// The next block of records, valid until the next call. None at the end.
  Result<std::span<const CsvRecord>> Next();
  int64_t block_bytes() const { return static_cast<int64_t>(used_); }

 private:
  /// Adds the record at `used_` to the block, unless its end has not been read yet.
  Result<bool> TakeRecord();
  /// The end of the quoted field that starts at `at`, after its closing quote, or npos.
  size_t FindClosingQuote(size_t at) const;
  size_t FindFieldEnd(size_t at) const;
  void Unescape(CsvCell& cell);

  ByteStream text_;
  CsvDialect dialect_;
  int64_t max_record_bytes_;

  std::string buffer_;
  size_t used_ = 0;
  bool ended_ = false;
  int64_t line_ = 1;
  std::vector<CsvCell> cells_;
  std::vector<size_t> record_ends_;
  std::vector<CsvRecord> records_;
};

}  // namespace headrace
