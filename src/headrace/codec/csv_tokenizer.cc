#include "headrace/codec/csv_tokenizer.h"

#include <algorithm>

#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr size_t kBlockBytes = 256 << 10;

}  // namespace

bool CsvRecord::blank() const {
  // A lone "" is how a row with one empty value is written.
  if (cells.size() == 1 && cells[0].quoted) return false;
  return std::ranges::all_of(
      cells, [](const CsvCell& cell) { return Trim(cell.text).empty() || cell.text == "\x1A"; });
}

size_t CsvTokenizer::FindClosingQuote(size_t at) const {
  for (at = buffer_.find(dialect_.quote, at + 1); at != std::string::npos;
       at = buffer_.find(dialect_.quote, at + 2)) {
    if (buffer_[at + 1] != dialect_.quote) return at + 1;
  }
  return at;
}

size_t CsvTokenizer::FindFieldEnd(size_t at) const {
  const char* bytes = buffer_.data();
  const size_t size = buffer_.size();
  while (at < size && bytes[at] != dialect_.delimiter && bytes[at] != '\n' && bytes[at] != '\r')
    ++at;
  return at;
}

void CsvTokenizer::Unescape(CsvCell& cell) {
  char* const start = &buffer_[cell.text.data() - buffer_.data()];
  char* out = start;
  for (size_t i = 0; i < cell.text.size(); ++i) {
    const char letter = *out++ = cell.text[i];
    if (letter == dialect_.quote) ++i;
    if (letter == '\n') ++line_;
  }
  cell.text = {start, out};
}

Result<bool> CsvTokenizer::TakeRecord() {
  const std::string_view buffer = buffer_;
  const size_t first_cell = cells_.size();
  size_t at = used_;
  for (bool more = true; more; ++at) {
    if (dialect_.spaced && at > used_ && buffer_[at] == ' ') ++at;
    size_t closed = at;
    if (dialect_.quote != '\0' && buffer_[at] == dialect_.quote) closed = FindClosingQuote(at);
    if (closed == std::string::npos && ended_) {
      return DataError("line ", line_,
                       " opens a quote that is never closed. If quotes are ordinary ",
                       "characters in this file, set 'quote' to an empty string.");
    }
    const size_t end = closed == std::string::npos ? buffer.size() : FindFieldEnd(closed);
    // Even a CR may be only the first half of a line end.
    if (!ended_ && end + 1 >= buffer.size()) {
      cells_.resize(first_cell);
      return false;
    }
    // What goes on after its closing quote was not quoted after all: "5" nails.
    const bool quoted = closed > at && Trim(buffer.substr(closed, end - closed)).empty();
    cells_.push_back(
        {quoted ? buffer.substr(at + 1, closed - at - 2) : buffer.substr(at, end - at), quoted});
    more = end < buffer.size() && buffer[end] == dialect_.delimiter;
    at = end;
  }
  used_ = std::min(at + (buffer.substr(at - 1).starts_with("\r\n") ? 1 : 0), buffer.size());
  records_.push_back({.line = line_++});
  record_ends_.push_back(cells_.size());
  for (CsvCell& cell : std::span(cells_).subspan(first_cell)) {
    if (cell.quoted) Unescape(cell);
  }
  return true;
}

Result<std::span<const CsvRecord>> CsvTokenizer::Next() {
  cells_.clear();
  records_.clear();
  record_ends_.clear();
  buffer_.erase(0, std::exchange(used_, 0));
  while (records_.empty() && !(ended_ && buffer_.empty())) {
    if (std::ssize(buffer_) > max_record_bytes_) {
      return DataError("the record on line ", line_, " is longer than the limit of ",
                       FormatSize(max_record_bytes_),
                       ". Look for an unclosed quote, or raise 'limits.max_message_bytes'.");
    }
    // Doubling keeps the rescans of one long record linear.
    const size_t wanted = std::max(
        kBlockBytes, std::min<size_t>(buffer_.size(), max_record_bytes_ + 1 - buffer_.size()));
    ARROW_ASSIGN_OR_RAISE(const std::string more, ReadPrefix(text_, ended_ ? 0 : wanted));
    ended_ = more.size() < wanted;
    buffer_ += more;
    for (bool taken = true; taken && used_ < buffer_.size();) {
      ARROW_ASSIGN_OR_RAISE(taken, TakeRecord());
    }
  }
  for (size_t i = 0, start = 0; i < records_.size(); start = record_ends_[i++]) {
    records_[i].cells = std::span(cells_).subspan(start, record_ends_[i] - start);
  }
  return records_;
}

}  // namespace headrace
