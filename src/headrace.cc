#include "headrace/headrace.h"

#include "headrace/cli/command_line.h"

namespace headrace {

std::string_view Version() { return HEADRACE_VERSION; }

int Main(const std::vector<std::string>& arguments, const Host& host) {
  return cli::RunCommandLine(arguments, std::string(Version()),
                             Installation::Find(host.duckdb_library, host.python));
}

}  // namespace headrace
