#include "headrace/transforms/sql/tokens.h"

#include <algorithm>

#include <re2/re2.h>

#include "headrace/core/sql.h"
#include "headrace/core/text.h"

namespace headrace::sql_transform {
namespace {

using Kind = Token::Kind;

constexpr size_t kMaxBytes = size_t{1} << 20;
constexpr size_t kMaxNesting = 100;

/// Takes a token that is no bracket off the front of `rest`.
Result<Token> TakeToken(re2::StringPiece& rest) {
  // Backslashes escape only after an E.
  static const RE2 kString(R"(((?:'[^']*')+|[eE]'(?:[^'\\]|\\.|'')*'|[xX]'[^']*'|\$\$.*?\$\$))",
                           [] {
                             RE2::Options options;
                             options.set_dot_nl(true);
                             return options;
                           }());
  static const RE2 kQuotedName(R"(((?:"[^"]*")+))");
  static const RE2 kNumber(R"((0[xb]\w+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))");
  static const RE2 kWord(R"(([\w\x{80}-\x{10FFFF}][\w$\x{80}-\x{10FFFF}]*))");
  static const RE2 kSymbol(
      R"((!?~~?\*?|::|:=|->>?|<[<>=@]|>[>=]|[!=]=|=>|\|\||&&|@>|\^@|//|\*\*|[^'"`]))");
  Token token;
  for (const auto& [kind, pattern] : {std::pair{Kind::kString, &kString},
                                      {Kind::kQuotedName, &kQuotedName},
                                      {Kind::kNumber, &kNumber},
                                      {Kind::kWord, &kWord},
                                      {Kind::kSymbol, &kSymbol}}) {
    token.kind = kind;
    if (RE2::Consume(&rest, *pattern, &token.text)) return token;
  }
  static const RE2 kBackquoted("`([^`]*)`");
  if (RE2::Consume(&rest, kBackquoted, &token.text))
    return Token{Kind::kQuotedName, SqlName(token.text)};
  return ConfigError("a quote is not closed, at ", Clip({rest.data(), rest.size()}, 30));
}

}  // namespace

bool Token::Is(std::string_view lower) const {
  return kind == Kind::kWord ? AsciiLower(text) == lower : text == lower;
}

char ClosingBracket(char opening) {
  if (opening == '(') return ')';
  return opening == '[' ? ']' : '}';
}

Result<std::vector<Token>> Tokenize(std::string_view sql) {
  if (sql.size() > kMaxBytes) return ConfigError("it is longer than 1 MiB");
  static const RE2 kBlank(R"((?s)(?:\s|--[^\n]*|/\*.*?\*/)*)");
  re2::StringPiece rest(sql.data(), sql.size());
  std::vector<Token> open(1);
  while (RE2::Consume(&rest, kBlank) && !rest.empty()) {
    ARROW_ASSIGN_OR_RAISE(Token token, TakeToken(rest));
    if (token.Is("(") || token.Is("[") || token.Is("{")) {
      if (open.size() > kMaxNesting)
        return ConfigError("its brackets are nested deeper than ", kMaxNesting);
      open.push_back({Kind::kGroup, token.text});
      continue;
    }
    if (token.Is(")") || token.Is("]") || token.Is("}")) {
      if (open.size() == 1 || ClosingBracket(open.back().text[0]) != token.text[0]) {
        return ConfigError("a '", token.text, "' closes nothing");
      }
      token = std::move(open.back());
      open.pop_back();
    }
    open.back().inside.push_back(std::move(token));
  }
  if (open.size() > 1) return ConfigError("a '", open.back().text, "' is not closed");
  std::vector<Token> tokens = std::move(open[0].inside);
  if (!tokens.empty() && tokens.back().Is(";")) tokens.pop_back();
  if (std::ranges::any_of(tokens, [](const Token& token) { return token.Is(";"); })) {
    return ConfigError("it has more than one statement");
  }
  return tokens;
}

}  // namespace headrace::sql_transform
