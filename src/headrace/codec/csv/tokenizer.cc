#include "headrace/codec/csv/tokenizer.h"

#include <algorithm>
#include <array>

#include "headrace/base/byte_scan.h"
#include "headrace/base/text.h"
#include "headrace/codec/csv/byte_marks.h"

namespace headrace {
namespace {

/// Goes through the places of a block's delimiters and line ends, which are all marked beforehand.
class FieldEnds {
 public:
  FieldEnds(std::string_view text, const CsvDialect& dialect, std::vector<uint64_t>& marks)
      : text_(text), delimiter_(dialect.delimiter) {
    const char quote = dialect.quote == '\0' ? delimiter_ : dialect.quote;
    MarkBytes(text, {delimiter_, '\n', '\r', quote}, marks);
    // The end of the block stops every search.
    marks.back() |= uint64_t{1} << (text.size() % 64);
    marks_ = marks.data();
    SkipTo(0);
  }

  /// At the last, the block's size.
  size_t Next() {
    while (true) {
      const size_t at = Peek();
      if (at == text_.size()) return at;
      hits_ &= hits_ - 1;
      if (text_[at] == delimiter_ || text_[at] == '\n' || text_[at] == '\r') return at;
    }
  }

  /// Takes the fields from `at` on, while each has no quote and ends in a delimiter. Counts them.
  size_t TakePlainCells(size_t& at, std::span<CsvCell> room) {
    size_t count = 0;
    for (; count < room.size(); ++count) {
      const size_t end = Peek();
      if (end == text_.size() || text_[end] != delimiter_) break;
      hits_ &= hits_ - 1;
      room[count] = {text_.data() + at, static_cast<uint32_t>(end - at)};
      at = end + 1;
    }
    return count;
  }

  void SkipTo(size_t at) {
    window_ = at - (at % 64);
    hits_ = marks_[at / 64] & (~uint64_t{0} << (at % 64));
  }

 private:
  size_t Peek() {
    while (hits_ == 0) {
      window_ += 64;
      hits_ = marks_[window_ / 64];
    }
    return window_ + static_cast<unsigned>(std::countr_zero(hits_));
  }

  std::string_view text_;
  char delimiter_;
  const uint64_t* marks_;
  size_t window_ = 0;
  uint64_t hits_ = 0;
};

size_t NextUnescaped(FieldEnds& ends, std::string_view text, const CsvDialect& dialect) {
  size_t end = ends.Next();
  while (dialect.escapes_unquoted && end < text.size() && dialect.Escapes(text, end))
    end = ends.Next();
  return end;
}

void KeepFirstLine(int64_t& first, int64_t line) {
  if (first == 0) first = line;
}

}  // namespace

void CsvDoubts::Add(const CsvDoubts& later) {
  KeepFirstLine(unended, later.unended);
  KeepFirstLine(unended_with_separator, later.unended_with_separator);
  KeepFirstLine(unended_with_line_end, later.unended_with_line_end);
  KeepFirstLine(backslash, later.backslash);
}

bool CsvRecord::blank() const {
  // A lone "" is how a row with one empty value is written.
  if (cells.size() == 1 && cells[0].quoted) return false;
  return std::ranges::all_of(cells, [](const CsvCell& cell) {
    if (cell.size > 0 && *cell.start > ' ') return false;
    return Trim(cell.text()).empty() || cell.text() == "\x1A";
  });
}

/// Of a field that goes on after its closing quote.
void CsvSplitter::Doubt(std::string_view field, size_t closed, int64_t line) {
  const std::string_view inside = field.substr(0, closed);
  const bool line_end = inside.find_first_of("\r\n") != std::string_view::npos;
  KeepFirstLine(doubts_.unended, line);
  if (line_end) KeepFirstLine(doubts_.unended_with_line_end, line);
  if (line_end || inside.find(dialect_.delimiter) != std::string_view::npos)
    KeepFirstLine(doubts_.unended_with_separator, line);
  if (field.find(std::string{'\\', dialect_.quote}) != std::string_view::npos)
    KeepFirstLine(doubts_.backslash, line);
}

/// The cell of a field that starts with a quote, whose partner is just before `closed`.
[[gnu::noinline]] CsvCell CsvSplitter::QuotedCell(std::span<char> field, size_t closed,
                                                  int64_t& line) {
  const std::string_view text(field.data(), field.size());
  const auto quote = static_cast<signed char>(text[0]);
  const auto escape = dialect_.escape == '\0' ? quote : static_cast<signed char>(dialect_.escape);
  const auto special = [=](auto byte) {
    return (byte == quote) | (byte == escape) | (byte == '\n') | (byte == '\r');
  };
  const char* const end = text.data() + closed - 1;
  const bool plain = FindByte(text.data() + 1, end, text.end() + CsvText::kPadding, special) == end;
  const int64_t first_line = line;
  if (!plain || closed < text.size()) line += CountLineEnds(text);
  // What goes on after its closing quote was not quoted after all: "5" nails.
  if (closed < text.size() && !Trim(text.substr(closed)).empty()) {
    Doubt(text, closed, first_line);
    return {text.data(), static_cast<uint32_t>(text.size())};
  }
  if (end[-1] == '\\') [[unlikely]] {
    KeepFirstLine(doubts_.backslash, first_line);
  }
  if (plain) return {text.data() + 1, static_cast<uint32_t>(closed - 2), true};
  joined_lines_ |= line > first_line;
  const auto escapes = [=](signed char byte) { return byte == quote || byte == escape; };
  uint32_t size = 0;
  for (size_t i = 1; i + 1 < closed; ++i) {
    if (escapes(text[i]) && escapes(text[i + 1])) ++i;
    field[++size] = text[i];
  }
  return {text.data() + 1, size, true};
}

/// The cell of a field without quotes, in a dialect that escapes there. `\N` stays as it is.
[[gnu::noinline]] CsvCell CsvSplitter::EscapedCell(std::span<char> field, int64_t& line) const {
  const std::string_view text(field.data(), field.size());
  const std::array specials = {dialect_.escape, dialect_.quote, dialect_.delimiter, '\r', '\n'};
  line += CountLineEnds(text);
  bool has_bare_quote = false;
  uint32_t size = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    has_bare_quote |= text[i] == dialect_.quote;
    if (text[i] == dialect_.escape && i + 1 < text.size() &&
        std::ranges::count(specials, text[i + 1]) > 0) {
      ++i;
    }
    field[size++] = text[i];
  }
  return {text.data(), size, size < text.size() && !has_bare_quote};
}

[[gnu::flatten]] std::vector<CsvRecord>& CsvSplitter::Split(CsvText block) {
  doubts_ = {};
  joined_lines_ = false;
  records_.clear();
  record_ends_.clear();
  const CsvDialect dialect = dialect_;
  const std::string_view text(block.data(), block.size());
  FieldEnds ends(text, dialect, marks_);
  const bool has_plain_cells =
      !dialect.escapes_unquoted && !dialect.spaced && dialect.quote != dialect.delimiter;
  int64_t line = block.first_line;
  size_t count = 0;
  // It is never shortened, so that a cell is one store and not a `push_back`.
  std::span<CsvCell> room = cells_;
  for (size_t at = 0; at < text.size(); ++line) {
    records_.push_back({.line = line});
    for (bool more = true; more;) {
      if (has_plain_cells) count += ends.TakePlainCells(at, room.subspan(count));
      if (count == room.size()) [[unlikely]] {
        cells_.resize(count + std::min<size_t>(4096, text.size()));
        room = cells_;
      }
      size_t end = 0;
      if (at < text.size() && text[at] == dialect.quote && dialect.quote != '\0') [[unlikely]] {
        const size_t closed = FindClosingQuote(text, at, dialect.escape);
        ends.SkipTo(closed);
        end = NextUnescaped(ends, text, dialect);
        room[count++] = QuotedCell(block.subspan(at, end - at), closed - at, line);
      } else if (dialect.escapes_unquoted) [[unlikely]] {
        end = NextUnescaped(ends, text, dialect);
        room[count++] = EscapedCell(block.subspan(at, end - at), line);
      } else {
        end = ends.Next();
        room[count++] = {text.data() + at, static_cast<uint32_t>(end - at)};
      }
      more = end < text.size() && text[end] == dialect.delimiter;
      at = end + 1;
      if (dialect.spaced && more && at < text.size() && text[at] == ' ') ends.SkipTo(++at);
    }
    if (at < text.size() && text[at - 1] == '\r' && text[at] == '\n') ends.SkipTo(++at);
    record_ends_.push_back(count);
  }
  for (size_t i = 0, start = 0; i < records_.size(); start = record_ends_[i++]) {
    records_[i].cells = room.subspan(start, record_ends_[i] - start);
  }
  return records_;
}

Result<std::span<const CsvRecord>> CsvTokenizer::Next() {
  ARROW_RETURN_NOT_OK(reader_.Next(block_));
  return splitter_.Split(block_.text());
}

}  // namespace headrace
