#include "headrace/core/installation.h"

#include <pwd.h>
#include <unistd.h>

#include <cstdlib>

#include "headrace/core/files.h"

namespace headrace {
namespace {

fs::path Folder(const char* name, const char* xdg_variable, const char* xdg_default) {
  if (const std::string home = EnvironmentVariable("HEADRACE_HOME"); !home.empty()) {
    return ResolvePath(".", home) / name;
  }
  if (const fs::path xdg = EnvironmentVariable(xdg_variable); xdg.is_absolute()) {
    return xdg / "headrace";
  }
  const passwd* user = ::getpwuid(::getuid());
  const std::string home = EnvironmentVariable("HOME", user != nullptr ? user->pw_dir : ".");
  return ResolvePath(home, xdg_default) / "headrace";
}

}  // namespace

Installation Installation::Find(const std::string& duckdb_library, const std::string& python) {
  return {
      .state_folder = Folder("state", "XDG_STATE_HOME", ".local/state"),
      .cache_folder = Folder("cache", "XDG_CACHE_HOME", ".cache"),
      .duckdb_library = EnvironmentVariable(
          "HEADRACE_DUCKDB_LIBRARY", duckdb_library.empty() ? "libduckdb.so" : duckdb_library),
      .python = EnvironmentVariable("HEADRACE_PYTHON", python.empty() ? "python3" : python),
  };
}

std::string EnvironmentVariable(const char* name, const std::string& fallback) {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? value : fallback;
}

}  // namespace headrace
