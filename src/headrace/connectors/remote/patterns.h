#pragma once

#include <string>
#include <vector>

#include "headrace/locations/provider.h"

namespace headrace::remote {

/// Which files a connector takes.
class Patterns {
 public:
  explicit Patterns(const Json& settings);

  bool Match(const std::string& path) const;
  /// False if nothing under the folder can match.
  bool MayMatchUnder(const std::string& folder) const;

  /// Sorts what was found, and warns if that is nothing.
  static std::vector<locations::Location> Report(std::vector<locations::Location> found, Log& log);

 private:
  std::vector<std::string> globs_;
  bool has_format_;
};

}  // namespace headrace::remote
