#include "headrace/process/program_stamp.h"

#include "headrace/base/sha256.h"
#include "headrace/base/text.h"
#include "headrace/process/child.h"
#include "headrace/process/site_packages.h"

namespace headrace {
namespace {

bool RunsImageAsItIs(const Container& container) {
  bool is_value = false;
  for (const std::string& option : container.options) {
    const std::string name = option.substr(0, option.find('='));
    if (std::exchange(is_value, false)) continue;
    if (name != "--network" && name != "--net" && name != "--memory") return false;
    is_value = name == option;
  }
  return true;
}

/// By the image's id, because a tag can move.
Result<std::string> ImageStamp(const Container& container, const ConnectorContext& context) {
  if (!RunsImageAsItIs(container)) return "";
  const Command command{
      .words = {container.client, "image", "inspect", "--format={{.Id}}", container.image},
      .folder = context.base_folder};
  const Limits limits{.timeout = context.limits.answer_timeout};
  // That the image has yet to be pulled is no news.
  Log silent(LogLevel::kError, nullptr);
  ARROW_ASSIGN_OR_RAISE(const auto child, Child::Start(command, limits, silent, context.stop));
  ARROW_ASSIGN_OR_RAISE(const std::string id, child->ReadAll(4096));
  ARROW_ASSIGN_OR_RAISE(const ExitStatus exit, child->Wait());
  return exit.success() && !Trim(id).empty() ? id + Join(container.options, " ") : "";
}

}  // namespace

std::string ProgramStamp(const Program& program, const ConnectorContext& context) {
  std::string code;
  if (program.container) code = ImageStamp(*program.container, context).ValueOr("");
  if (!program.virtualenv.empty()) code = VirtualenvStamp(program.virtualenv).ValueOr("");
  if (code.empty()) return "";
  // Airbyte's connectors have other settings and checks in its cloud.
  return Sha256::Of(
      Dump({code, program.command.words, program.command.environment,
            EnvironmentVariable("DEPLOYMENT_MODE"), EnvironmentVariable("AIRBYTE_EDITION")}));
}

}  // namespace headrace
