#include "headrace/process/launcher.h"

#include "headrace/core/text.h"
#include "headrace/process/pip.h"

namespace headrace {
namespace {

constexpr std::string_view kPip = "pip:";

}  // namespace

Result<Command> ResolveEntrypoint(std::string_view entrypoint, const ConnectorContext& context) {
  // Some connectors label local time as UTC, and Python holds back output that goes to a pipe.
  Command command{.folder = context.base_folder,
                  .environment = {{"TZ", "UTC"}, {"PYTHONUNBUFFERED", "1"}}};
  if (entrypoint.starts_with(kPip)) {
    ARROW_ASSIGN_OR_RAISE(const fs::path program,
                          InstallFromPip(Trim(entrypoint.substr(kPip.size())), context));
    command.words = {program.string()};
    command.environment.merge(VirtualenvIsolation());
    return command;
  }
  if (entrypoint.starts_with("docker:") || entrypoint.starts_with("manifest:")) {
    return ConfigError("this version starts connectors only as a command line or 'pip:PACKAGE'");
  }
  ARROW_ASSIGN_OR_RAISE(command.words, SplitCommandLine(entrypoint));
  ARROW_RETURN_NOT_OK(FindProgram(command.words[0], command.folder));
  return command;
}

std::string EntrypointIdentity(std::string_view entrypoint) {
  if (!entrypoint.starts_with(kPip)) return std::string(entrypoint);
  return Concat(kPip, RequirementName(Trim(entrypoint.substr(kPip.size()))));
}

}  // namespace headrace
