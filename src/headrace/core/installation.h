#pragma once

#include <filesystem>
#include <string>

namespace headrace {

/// Where this installation keeps and finds things.
struct Installation {
  /// Run history, dead letters, locks and rotated credentials.
  std::filesystem::path state_folder;
  /// Whatever can be made again, such as connectors' virtualenvs.
  std::filesystem::path cache_folder;
  std::string duckdb_library;
  std::string kafka_library;
  std::string python;
  /// Where the `headrace` command is, and the connectors that come with it. May be empty.
  std::filesystem::path command_folder;

  /// Follows XDG and the HEADRACE_* variables, which win over the embedding program's choices.
  static Installation Find(const Installation& embedded);
};

/// The variable's value, or `fallback` if it is unset or empty.
std::string EnvironmentVariable(const char* name, const std::string& fallback = "");

}  // namespace headrace
