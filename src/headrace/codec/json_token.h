#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace headrace {

enum class JsonKind : uint8_t {
  kNull,
  kBoolean,
  kNumber,
  /// NaN, Infinity or -Infinity.
  kNonFinite,
  /// A string without escapes.
  kPlainString,
  kEscapedString,
  /// An object or an array.
  kNested,
};

/// One well-formed JSON value, still in the text that it was found in.
struct JsonToken {
  const char* start = nullptr;
  uint32_t length = 0;
  JsonKind kind = JsonKind::kNull;
  /// Holds something that strict JSON does not allow.
  bool loose = false;

  std::string_view text() const { return {start, length}; }
  bool is_string() const {
    return kind == JsonKind::kPlainString || kind == JsonKind::kEscapedString;
  }
  /// A string's characters, or any other value's text. Uses `scratch` only if there are escapes.
  std::string_view Content(std::string& scratch) const;
};

struct JsonField {
  /// Without its quotes, but still escaped.
  std::string_view key;
  JsonToken value;
};

}  // namespace headrace
