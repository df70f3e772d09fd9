#include "headrace/connectors/postgres/copy/jsonb_text.h"

#include <algorithm>
#include <span>
#include <tuple>

namespace headrace::postgres {
namespace {

/// An object's values are scanned again at each level.
constexpr int kDeepestRespelt = 64;

}  // namespace

void JsonbSpeller::Append(std::string_view json, std::string& out) {
  members_.clear();
  keys_.clear();
  const size_t start = out.size();
  JsonScanner scanner(json);
  const bool respelt = AppendValue(scanner, 0, out);
  scanner.SkipSpace();
  if (!respelt || !scanner.done()) out.replace(start, std::string::npos, json);
}

bool JsonbSpeller::AppendValue(JsonScanner& scanner, int depth, std::string& out) {
  if (depth > kDeepestRespelt) return false;
  scanner.SkipSpace();
  if (scanner.Take('[')) return AppendArray(scanner, depth + 1, out);
  if (scanner.Take('{')) return AppendObject(scanner, depth + 1, out);
  const char* start = scanner.at();
  JsonKind kind{};
  if (scanner.Value(0, kind) != JsonVerdict::kStrict) return false;
  if (kind != JsonKind::kEscapedString) {
    out.append(start, scanner.at());
    return true;
  }
  unescaped_.clear();
  if (!AppendUnescaped({start + 1, scanner.at() - 1}, unescaped_)) return false;
  AppendJsonString(unescaped_, out);
  return true;
}

bool JsonbSpeller::AppendArray(JsonScanner& scanner, int depth, std::string& out) {
  out += '[';
  for (bool more = scanner.SkipSpace() != ']'; more;) {
    if (!AppendValue(scanner, depth, out)) return false;
    scanner.SkipSpace();
    more = scanner.Take(',');
    if (more) out += ", ";
  }
  out += ']';
  return scanner.Take(']');
}

bool JsonbSpeller::ListMembers(JsonScanner& scanner) {
  for (bool more = scanner.SkipSpace() != '}'; more; more = scanner.Take(',')) {
    scanner.SkipSpace();
    const size_t key_start = keys_.size();
    std::string_view key;
    if (!scanner.Key(key) || !AppendUnescaped(key, keys_)) return false;
    const char* value = scanner.at();
    JsonKind kind{};
    if (scanner.Value(kDeepestRespelt, kind) != JsonVerdict::kStrict) return false;
    members_.push_back({key_start, keys_.size() - key_start, {value, scanner.at()}});
    scanner.SkipSpace();
  }
  return scanner.Take('}');
}

bool JsonbSpeller::AppendObject(JsonScanner& scanner, int depth, std::string& out) {
  const size_t first = members_.size();
  if (!ListMembers(scanner)) return false;
  std::ranges::sort(std::span(members_).subspan(first), {}, [this](const Member& one) {
    return std::tuple(one.key_size, KeyOf(one), one.value.data());
  });
  out += '{';
  for (size_t at = first, end = members_.size(); at < end; ++at) {
    if (at > first) out += ", ";
    AppendJsonString(KeyOf(members_[at]), out);
    out += ": ";
    JsonScanner value(members_[at].value);
    if (!AppendValue(value, depth, out)) return false;
  }
  out += '}';
  members_.resize(first);
  return true;
}

}  // namespace headrace::postgres
