#include "headrace/process/pip_settings.h"

#include <pwd.h>
#include <unistd.h>

#include <vector>

#include "headrace/base/installation.h"
#include "headrace/base/text.h"
#include "headrace/core/permissions.h"

namespace headrace {
namespace {

std::string OptionName(std::string_view key) {
  const std::string name = ReplaceAll(AsciiLower(Trim(key)), "_", "-");
  return name.starts_with("--") ? name.substr(2) : name;
}

/// A later one overrides an earlier one.
std::vector<fs::path> PipConfigFiles(const fs::path& folder) {
  const std::string chosen = EnvironmentVariable("PIP_CONFIG_FILE");
  if (chosen == "/dev/null") return {};
  std::vector<fs::path> files;
  for (const std::string& shared : Split(EnvironmentVariable("XDG_CONFIG_DIRS", "/etc/xdg"), ':')) {
    files.push_back(ResolvePath(folder, shared) / "pip/pip.conf");
  }
  files.emplace_back("/etc/pip.conf");
  if (chosen.empty() || !Exists(folder / chosen).ValueOr(false)) {
    const passwd* user = ::getpwuid(::getuid());
    const fs::path home = EnvironmentVariable("HOME", user != nullptr ? user->pw_dir : "/");
    files.push_back(home / ".pip/pip.conf");
    files.push_back(folder / EnvironmentVariable("XDG_CONFIG_HOME", home / ".config") /
                    "pip/pip.conf");
  }
  if (!chosen.empty()) files.push_back(folder / chosen);
  return files;
}

}  // namespace

Result<PipSettings> ParsePipConfig(std::string_view text) {
  PipSettings values;
  std::string section;
  std::string* open_value = nullptr;
  size_t open_indent = 0;
  int number = 0;
  for (const std::string& whole : Split(text, '\n')) {
    ++number;
    const std::string_view line = Trim(whole);
    if (line.empty() || line.starts_with('#') || line.starts_with(';')) continue;
    const size_t indent = whole.find(line);
    if (open_value != nullptr && indent > open_indent) {
      open_value->append(open_value->empty() ? "" : "\n").append(line);
      continue;
    }
    open_value = nullptr;
    open_indent = indent;
    const size_t separator = line.find_first_of("=:");
    // The values of [DEFAULT] would count for every section.
    if (line.starts_with('[') && line.ends_with(']') && line != "[DEFAULT]") {
      section = line.substr(1, line.size() - 2);
    } else if (section.empty() || line.starts_with('[') || separator == std::string_view::npos) {
      return ConfigError("line ", number, " is not understood");
    } else {
      open_value = &values[Concat(section, ".", OptionName(line.substr(0, separator)))];
      *open_value = Trim(line.substr(separator + 1));
    }
  }
  return values;
}

Result<PipSettings> ReadPipSettings(const fs::path& folder) {
  PipSettings by_section;
  for (const fs::path& file : PipConfigFiles(folder)) {
    if (!Exists(file).ValueOr(false)) continue;
    ARROW_ASSIGN_OR_RAISE(const std::string text, ReadFile(file));
    ARROW_ASSIGN_OR_RAISE(const PipSettings values, At(ParsePipConfig(text), Quote(file.string())));
    for (const auto& [key, value] : values) by_section[key] = value;
  }
  for (const std::string& name : VariableNames()) {
    if (name.starts_with("PIP_"))
      by_section[":env:." + OptionName(name.substr(4))] = EnvironmentVariable(name.c_str());
  }
  PipSettings settings;
  for (const std::string_view section : {"global.", "install.", ":env:."}) {
    for (const auto& [key, value] : by_section) {
      if (!key.starts_with(section) || value.empty()) continue;
      const std::string name = key.substr(section.size());
      settings[name == "default-timeout" ? "timeout" : name] = value;
    }
  }
  return settings;
}

}  // namespace headrace
