#include "headrace/codec/text_file.h"

#include <iconv.h>

#include <algorithm>

#include "headrace/core/text.h"

namespace headrace {
namespace {

using namespace std::string_view_literals;

/// The wide encoding that a byte-order mark or the zeros beside an ASCII first letter show.
const char* WideEncoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  return nullptr;
}

Result<std::string> ToUtf8(std::string bytes, const char* encoding) {
  iconv_t converter = ::iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return SystemError("cannot read ", encoding);
  std::string text(bytes.size() * 2, '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  ::iconv(converter, &in, &in_left, &out, &out_left);
  ::iconv_close(converter);
  if (in_left > 0) return DataError("it is not valid ", encoding, " text. Save it as UTF-8.");
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

Result<std::string> ReadTextFile(const fs::path& path, size_t max_bytes) {
  ARROW_ASSIGN_OR_RAISE(std::string text, ReadFile(path, max_bytes));
  if (const char* encoding = WideEncoding(text)) {
    ARROW_ASSIGN_OR_RAISE(text, At(ToUtf8(std::move(text), encoding), path.string()));
  }
  while (text.starts_with("\xEF\xBB\xBF")) text.erase(0, 3);
  // DOS tools end a file with Ctrl-Z.
  if (text.ends_with('\x1A')) text.pop_back();
  text = ReplaceAll(ReplaceAll(text, "\r\n", "\n"), "\r", "\n");
  for (std::string_view rest = text; !rest.empty();) {
    const size_t length = rest[0] == '\0' ? 0 : Utf8SequenceLength(rest);
    if (length == 0) {
      return DataError(path.string(), ":", 1 + std::count(text.c_str(), rest.data(), '\n'),
                       ": this line is not UTF-8 text. Save the file as UTF-8.");
    }
    rest.remove_prefix(length);
  }
  return text;
}

}  // namespace headrace
