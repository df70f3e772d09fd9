#include "headrace/codec/json_token.h"

#include "headrace/core/raw_json.h"

namespace headrace {

std::string_view JsonToken::Content(std::string& scratch) const {
  if (!is_string()) return text();
  const std::string_view inside(start + 1, length - 2);
  if (kind == JsonKind::kPlainString) return inside;
  scratch.clear();
  AppendUnescaped(inside, scratch);
  return scratch;
}

}  // namespace headrace
