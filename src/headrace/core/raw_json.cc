#include "headrace/core/raw_json.h"

#include <bit>
#include <charconv>
#include <climits>
#include <cstring>

#include <arrow/util/small_vector.h>

#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr uint32_t kReplacementCharacter = 0xFFFD;
constexpr size_t kUnitEscapeLength = 6;

/// The UTF-16 code unit in the `\uXXXX` that starts `text`.
std::optional<uint32_t> ReadUnit(std::string_view text) {
  if (text.size() < kUnitEscapeLength || !text.starts_with("\\u")) return std::nullopt;
  uint32_t unit = 0;
  const char* end = text.begin() + kUnitEscapeLength;
  if (std::from_chars(text.begin() + 2, end, unit, 16).ptr != end) return std::nullopt;
  return unit;
}

struct UnicodeEscape {
  uint32_t character = kReplacementCharacter;
  size_t length = 0;  // 0 if malformed
  bool unpaired = false;
};

UnicodeEscape ReadUnicodeEscape(std::string_view text) {
  const std::optional<uint32_t> high = ReadUnit(text);
  if (!high) return {};
  if (*high < 0xD800 || *high > 0xDFFF) return {.character = *high, .length = kUnitEscapeLength};
  const uint32_t low = ReadUnit(text.substr(kUnitEscapeLength)).value_or(0);
  if (*high >= 0xDC00 || low < 0xDC00 || low > 0xDFFF) {
    return {.length = kUnitEscapeLength, .unpaired = true};
  }
  return {.character = 0x10000 + ((*high - 0xD800) << 10) + (low - 0xDC00),
          .length = 2 * kUnitEscapeLength};
}

void AppendUtf8(uint32_t character, std::string& out) {
  if (character < 0x80) {
    out += static_cast<char>(character);
    return;
  }
  int trailing = 1 + (character >= 0x800 ? 1 : 0) + (character >= 0x10000 ? 1 : 0);
  out += static_cast<char>((0xFF80 >> trailing) | (character >> (6 * trailing)));
  while (trailing-- > 0) out += static_cast<char>(0x80 | ((character >> (6 * trailing)) & 0x3F));
}

bool NeedsEscape(char byte) {
  return byte == '"' || byte == '\\' || static_cast<uint8_t>(byte) < 0x20;
}

/// The first quote, backslash or control character from `at` on, looking at eight bytes a time.
const char* FindSpecial(const char* at, const char* end) {
  static_assert(std::endian::native == std::endian::little);
  constexpr uint64_t kOnes = 0x0101010101010101;
  for (; end - at >= 8; at += 8) {
    uint64_t word = 0;
    std::memcpy(&word, at, 8);
    const uint64_t borrows = ((word ^ (kOnes * '"')) - kOnes) | ((word ^ (kOnes * '\\')) - kOnes) |
                             (word - (kOnes * 0x20));
    const uint64_t hits = borrows & ~word & (kOnes * 0x80);
    if (hits != 0) return at + (std::countr_zero(hits) / 8);
  }
  while (at < end && !NeedsEscape(*at)) ++at;
  return at;
}

/// Walks one value without recursion, so no depth of nesting can overflow the stack.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : start_(text.begin()), at_(start_), end_(text.end()) {}

  JsonScan Scan(size_t max_nesting) {
    arrow::internal::SmallVector<char, 32> closers;
    while (true) {
      if (Peek() == '{' || Peek() == '[') {
        if (closers.size() >= max_nesting) return End(JsonVerdict::kTooDeep);
        closers.push_back(*at_++ == '{' ? '}' : ']');
        SkipSpace();
        if (Peek() != closers.back()) {
          if (closers.back() == '}' && !Key()) return End(JsonVerdict::kInvalid);
          continue;
        }
      } else if (!Scalar()) {
        return End(JsonVerdict::kInvalid);
      }
      while (!closers.empty() && SkipSpace() == closers.back()) {
        ++at_;
        closers.resize(closers.size() - 1);
      }
      if (closers.empty()) return End(loose_ ? JsonVerdict::kLoose : JsonVerdict::kStrict);
      if (!Take(',')) return End(JsonVerdict::kInvalid);
      SkipSpace();
      if (closers.back() == '}' && !Key()) return End(JsonVerdict::kInvalid);
    }
  }

 private:
  JsonScan End(JsonVerdict verdict) const {
    return {.length = static_cast<size_t>(at_ - start_), .verdict = verdict};
  }
  char Peek() const { return at_ < end_ ? *at_ : '\0'; }

  bool Take(char expected) {
    if (Peek() != expected) return false;
    ++at_;
    return true;
  }

  bool Take(std::string_view word) {
    if (!std::string_view(at_, end_).starts_with(word)) return false;
    at_ += word.size();
    return true;
  }

  char SkipSpace() {
    while (Peek() == ' ' || Peek() == '\n' || Peek() == '\t' || Peek() == '\r') ++at_;
    return Peek();
  }

  bool Key() {
    if (!String()) return false;
    SkipSpace();
    if (!Take(':')) return false;
    SkipSpace();
    return true;
  }

  bool Scalar() {
    if (Peek() == '"') return String();
    if (Take("true") || Take("false") || Take("null")) return true;
    if (Take("NaN") || Take("Infinity") || Take("-Infinity")) {
      loose_ = true;
      return true;
    }
    Take('-');
    if (!Take('0') && !Digits()) return false;
    if (Take('.') && !Digits()) return false;
    if (!Take('e') && !Take('E')) return true;
    if (!Take('+')) Take('-');
    return Digits();
  }

  bool Digits() {
    const char* first = at_;
    while (Peek() >= '0' && Peek() <= '9') ++at_;
    return at_ > first;
  }

  bool String() {
    if (!Take('"')) return false;
    while (true) {
      at_ = FindSpecial(at_, end_);
      if (Peek() != '\\') return Take('"');
      if (end_ - at_ >= 2 && std::string_view("\"\\/bfnrt").find(at_[1]) != std::string::npos) {
        at_ += 2;
        continue;
      }
      const UnicodeEscape escape = ReadUnicodeEscape({at_, end_});
      if (escape.length == 0) return false;
      loose_ |= escape.unpaired;
      at_ += escape.length;
    }
  }

  const char* start_;
  const char* at_;
  const char* end_;
  bool loose_ = false;
};

constexpr std::string_view kEscapeLetters = "bfnrt";
constexpr std::string_view kEscapedControls = "\b\f\n\r\t";

}  // namespace

JsonScan ScanJson(std::string_view text, int max_nesting) {
  return Scanner(text).Scan(static_cast<size_t>(std::max(max_nesting, 0)));
}

bool AppendUnescaped(std::string_view escaped, std::string& out) {
  bool exact = true;
  for (size_t at = escaped.find('\\'); at != std::string_view::npos; at = escaped.find('\\')) {
    out.append(escaped.substr(0, at));
    escaped.remove_prefix(at);
    if (const UnicodeEscape escape = ReadUnicodeEscape(escaped); escape.length > 0) {
      exact &= !escape.unpaired;
      AppendUtf8(escape.character, out);
      escaped.remove_prefix(escape.length);
    } else {
      const size_t control = kEscapeLetters.find(escaped[1]);
      out += control == std::string_view::npos ? escaped[1] : kEscapedControls[control];
      escaped.remove_prefix(2);
    }
  }
  out.append(escaped);
  return exact;
}

void AppendJsonString(std::string_view text, std::string& out) {
  out += '"';
  for (const char* at = text.begin(); at < text.end();) {
    const char* special = FindSpecial(at, text.end());
    out.append(at, special - at);
    if (special == text.end()) break;
    out += '\\';
    if (const size_t control = kEscapedControls.find(*special); control != std::string::npos) {
      out += kEscapeLetters[control];
    } else if (*special == '"' || *special == '\\') {
      out += *special;
    } else {
      out.append(*special < 0x10 ? "u000" : "u001").push_back("0123456789abcdef"[*special & 0xF]);
    }
    at = special + 1;
  }
  out += '"';
}

std::string JsonString(std::string_view text) {
  std::string out;
  AppendJsonString(text, out);
  return out;
}

std::string EscapeStrayBytes(std::string_view line) {
  constexpr std::string_view kHex = "0123456789abcdef";
  std::string out;
  while (!line.empty()) {
    const size_t length = Utf8SequenceLength(line);
    if (length > 0) {
      out.append(line.substr(0, length));
    } else {
      const auto byte = static_cast<uint8_t>(line[0]);
      out.append("\\udc").append({kHex[byte >> 4], kHex[byte & 0xF]});
    }
    line.remove_prefix(std::max<size_t>(length, 1));
  }
  return out;
}

std::string NearestStrictJson(std::string_view loose) {
  std::string out;
  while (!loose.empty()) {
    const size_t at = std::min(loose.find_first_not_of("{}[],: \t\r\n"), loose.size());
    out.append(loose.substr(0, at));
    loose.remove_prefix(at);
    const JsonScan scalar = ScanJson(loose, 0);
    if (scalar.length == 0) break;
    const std::string_view token = loose.substr(0, scalar.length);
    if (scalar.verdict == JsonVerdict::kStrict) {
      out.append(token);
    } else if (const std::optional<std::string> text = RawJson(token).String()) {
      AppendJsonString(*text, out);
    } else {
      out.append("null");
    }
    loose.remove_prefix(scalar.length);
  }
  return out;
}

RawJson::RawJson(std::string_view text) {
  text = Trim(text);
  const JsonScan scan = ScanJson(text, INT_MAX);
  if (scan.verdict != JsonVerdict::kInvalid) text_ = text.substr(0, scan.length);
}

std::vector<RawJson> RawJson::Children() const {
  std::vector<RawJson> children;
  std::string_view rest = text_.substr(1, text_.size() - 2);
  while (true) {
    const size_t at = rest.find_first_not_of(",: \t\r\n");
    if (at == std::string_view::npos) return children;
    rest.remove_prefix(at + children.emplace_back(rest.substr(at)).text_.size());
  }
}

RawJson RawJson::operator[](std::string_view key) const {
  if (!is_object()) return {};
  const std::vector<RawJson> children = Children();
  for (size_t i = children.size(); i > 0; i -= 2) {
    if (children[i - 2].String() == key) return children[i - 1];
  }
  return {};
}

std::vector<RawJson> RawJson::Elements() const {
  return text_.starts_with('[') ? Children() : std::vector<RawJson>{};
}

std::vector<std::pair<std::string, RawJson>> RawJson::Members() const {
  std::vector<std::pair<std::string, RawJson>> members;
  const std::vector<RawJson> children = is_object() ? Children() : std::vector<RawJson>{};
  for (size_t i = 0; i < children.size(); i += 2) {
    members.emplace_back(children[i].String().value_or(""), children[i + 1]);
  }
  return members;
}

std::string RewriteMembers(std::string_view object, const MemberRewrite& rewrite) {
  std::vector<std::string> members;
  for (const auto& [key, value] : RawJson(object).Members()) {
    members.push_back(JsonString(key) + ":" + rewrite(key, value));
  }
  return "{" + Join(members, ",") + "}";
}

std::optional<std::string> RawJson::String() const {
  if (!text_.starts_with('"')) return std::nullopt;
  std::string text;
  AppendUnescaped(text_.substr(1, text_.size() - 2), text);
  return text;
}

}  // namespace headrace
