#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "headrace/base/json/scanner.h"

namespace headrace::postgres {

/// Spells JSON as the server does once it is a `jsonb`, in its spacing, escapes and order of keys.
///
/// The value never changes, and so two texts with one spelling are the same `jsonb`. The converse
/// can fail: numbers, repeated keys and very deep values are left as they are.
class JsonbSpeller {
 public:
  void Append(std::string_view json, std::string& out);

 private:
  struct Member {
    /// Where its unescaped key is in `keys_`.
    size_t key_start = 0;
    size_t key_size = 0;
    std::string_view value;
  };

  // Each is false for text that is not JSON.
  bool AppendValue(JsonScanner& scanner, int depth, std::string& out);
  bool AppendArray(JsonScanner& scanner, int depth, std::string& out);
  bool AppendObject(JsonScanner& scanner, int depth, std::string& out);
  bool ListMembers(JsonScanner& scanner);

  std::string_view KeyOf(const Member& member) const {
    return std::string_view(keys_).substr(member.key_start, member.key_size);
  }

  /// Of all the objects that are open.
  std::vector<Member> members_;
  std::string keys_;
  std::string unescaped_;
};

}  // namespace headrace::postgres
