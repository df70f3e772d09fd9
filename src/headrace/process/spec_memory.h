#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "headrace/core/connector.h"

namespace headrace {

/// One thing that a program says about itself, kept in the cache to spare later commands a start.
/// Nothing here fails, since the program can always be asked again.
class SpecMemory {
 public:
  /// `stamp` is the `ProgramStamp`. If it is empty, nothing is recalled or kept.
  SpecMemory(const std::string& stamp, std::string_view question, const ConnectorContext& context);

  std::optional<Json> Recall() const;
  /// Passes over an answer that may hold a secret, or be another one tomorrow.
  void Keep(const Json& answer) const;

 private:
  Status Write(const Json& answer) const;

  fs::path file_;
  Log* log_;
};

}  // namespace headrace
