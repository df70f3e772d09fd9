#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/core/error.h"

namespace headrace::sql_transform {

struct Token {
  enum class Kind : uint8_t { kWord, kQuotedName, kString, kNumber, kSymbol, kGroup };

  Kind kind = Kind::kSymbol;
  /// As it was written. Of a group, the bracket that opens it.
  std::string text;
  /// What is between a group's brackets.
  std::vector<Token> inside;

  /// Whether it is that word, in any case, or that symbol or bracket.
  bool Is(std::string_view lower) const;
};

/// The tokens of one statement, without its comments and a semicolon at its end.
Result<std::vector<Token>> Tokenize(std::string_view sql);

char ClosingBracket(char opening);

}  // namespace headrace::sql_transform
