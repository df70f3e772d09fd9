#pragma once

#include <map>
#include <string>
#include <vector>

#include "headrace/process/pip_settings.h"

namespace headrace {

/// How `uv pip install` is told to do what pip would, since it reads none of pip's settings.
struct UvOptions {
  std::vector<std::string> flags;
  /// Lines of a requirements file. URLs go here, because they may hold credentials.
  std::string requirement_lines;
  std::map<std::string, std::string> environment;

  /// Fails, and names the setting, if uv cannot keep to one. Relative paths start at `folder`.
  static Result<UvOptions> From(const PipSettings& settings, const fs::path& folder);
};

}  // namespace headrace
