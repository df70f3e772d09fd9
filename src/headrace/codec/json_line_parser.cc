#include "headrace/codec/json_line_parser.h"

#include <cstring>
#include <deque>
#include <utility>

#include "headrace/codec/isolated_simdjson.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

static_assert(JsonLineParser::kPadding >= simdjson::SIMDJSON_PADDING);

constexpr size_t kKeptCapacity = size_t{1} << 20;

bool IsSpace(char byte) { return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n'; }

JsonKind KindOf(std::string_view value) {
  switch (value[0]) {
    case '"':
      return value.find('\\') == std::string_view::npos ? JsonKind::kPlainString
                                                        : JsonKind::kEscapedString;
    case '{':
    case '[':
      return JsonKind::kNested;
    case 't':
    case 'f':
      return JsonKind::kBoolean;
    case 'n':
      return JsonKind::kNull;
    default:
      return value.back() > '9' ? JsonKind::kNonFinite : JsonKind::kNumber;
  }
}

}  // namespace

class JsonLineParser::Impl {
 public:
  Impl(std::vector<std::string> path, int max_nesting)
      : path_(std::move(path)), max_nesting_(max_nesting), levels_(path_.size() + 1) {}

  JsonVerdict Parse(std::string_view line) {
    reached_ = 0;
    line_end_ = line.end();
    has_escapes_ = line.find('\\') != std::string_view::npos;
    simdjson::ondemand::document document;
    const simdjson::error_code error =
        parser_.iterate(line.data(), line.size(), line.size() + kPadding).get(document);
    if (error == simdjson::UTF8_ERROR) return ParseRepaired(line);
    simdjson::ondemand::object object;
    if (error != simdjson::SUCCESS || document.get_object().get(object) != simdjson::SUCCESS) {
      return JsonVerdict::kInvalid;
    }
    const JsonVerdict verdict = Split(object, 0);
    const bool at_end = document.current_location().error() == simdjson::OUT_OF_BOUNDS;
    return verdict == JsonVerdict::kStrict && !at_end ? JsonVerdict::kInvalid : verdict;
  }

  bool Reached(size_t level) const { return level < reached_; }

  std::span<const JsonField> Fields(size_t level) const {
    return Reached(level) ? levels_[level] : std::span<const JsonField>();
  }

  void Recycle() {
    repaired_lines_.clear();
    if (parser_.capacity() > kKeptCapacity) parser_ = simdjson::ondemand::parser();
  }

 private:
  JsonVerdict ParseRepaired(std::string_view line) {
    std::string& repaired = repaired_lines_.emplace_back(EscapeStrayBytes(line));
    const size_t length = repaired.size();
    if (length == line.size()) return JsonVerdict::kInvalid;
    repaired.append(kPadding, ' ');
    return Parse({repaired.data(), length});
  }

  JsonVerdict Split(simdjson::ondemand::object& object, size_t level) {
    if (std::cmp_greater_equal(level, max_nesting_)) return JsonVerdict::kTooDeep;
    std::vector<JsonField>& fields = levels_[level];
    fields.clear();
    reached_ = level + 1;
    for (auto next : object) {
      simdjson::ondemand::field field;
      if (std::move(next).get(field) != simdjson::SUCCESS) return JsonVerdict::kInvalid;
      const std::string_view raw = field.value().raw_json_token();
      const std::string_view key = KeyBefore(field.key().raw(), raw.data());
      if (raw.empty() || (has_escapes_ && !IsValidKey(key))) return JsonVerdict::kInvalid;

      JsonVerdict verdict = JsonVerdict::kInvalid;
      if (raw[0] == '{' && level < path_.size() && key == path_[level]) {
        simdjson::ondemand::object inner;
        if (field.value().get_object().get(inner) == simdjson::SUCCESS) {
          verdict = Split(inner, level + 1);
        }
      } else {
        JsonField& added = fields.emplace_back();
        added.key = key;
        verdict = ReadValue(raw, level, added.value);
      }
      if (verdict != JsonVerdict::kStrict) return verdict;
    }
    return JsonVerdict::kStrict;
  }

  /// simdjson gives only a key's start. It ends at the last quote before its value.
  static std::string_view KeyBefore(const char* key, const char* value) {
    const char* quote = value - 2;
    while (*quote != '"') --quote;
    return {key, quote};
  }

  static bool IsValidKey(std::string_view key) {
    return ScanJson({key.data() - 1, key.size() + 2}, 0).verdict != JsonVerdict::kInvalid;
  }

  /// simdjson skips a value without checking it, so that is done here.
  JsonVerdict ReadValue(std::string_view raw, size_t level, JsonToken& token) const {
    token.start = raw.data();
    if (raw[0] == '"' && !has_escapes_ && raw.back() == '"') {
      token.length = static_cast<uint32_t>(raw.size());
      token.kind = JsonKind::kPlainString;
    } else {
      const JsonScan scan =
          ScanJson({raw.data(), line_end_}, max_nesting_ - static_cast<int>(level) - 1);
      if (scan.verdict == JsonVerdict::kInvalid || scan.verdict == JsonVerdict::kTooDeep) {
        return scan.verdict;
      }
      token.length = static_cast<uint32_t>(scan.length);
      token.kind = KindOf(token.text());
      token.loose = scan.verdict == JsonVerdict::kLoose;
    }
    const char* after = token.start + token.length;
    while (after < line_end_ && IsSpace(*after)) ++after;
    const bool delimited = after < line_end_ && (*after == ',' || *after == '}');
    return delimited ? JsonVerdict::kStrict : JsonVerdict::kInvalid;
  }

  std::vector<std::string> path_;
  int max_nesting_;
  simdjson::ondemand::parser parser_;
  std::deque<std::string> repaired_lines_;

  std::vector<std::vector<JsonField>> levels_;
  size_t reached_ = 0;
  const char* line_end_ = nullptr;
  bool has_escapes_ = false;
};

JsonLineParser::JsonLineParser(std::vector<std::string> path, int max_nesting)
    : impl_(std::make_unique<Impl>(std::move(path), max_nesting)) {}
JsonLineParser::JsonLineParser(JsonLineParser&&) noexcept = default;
JsonLineParser& JsonLineParser::operator=(JsonLineParser&&) noexcept = default;
JsonLineParser::~JsonLineParser() = default;

JsonVerdict JsonLineParser::Parse(std::string_view line) { return impl_->Parse(line); }
bool JsonLineParser::Reached(size_t level) const { return impl_->Reached(level); }
void JsonLineParser::Recycle() { impl_->Recycle(); }

std::span<const JsonField> JsonLineParser::Fields(size_t level) const {
  return impl_->Fields(level);
}

const JsonToken* JsonLineParser::Find(size_t level, std::string_view key) const {
  for (const JsonField& field : Fields(level)) {
    if (field.key == key) return field.value.kind == JsonKind::kNull ? nullptr : &field.value;
  }
  return nullptr;
}

}  // namespace headrace
