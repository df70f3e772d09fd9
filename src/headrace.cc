#include "headrace/headrace.h"

#include "headrace/cli/command_line.h"

namespace headrace {

std::string_view Version() { return HEADRACE_VERSION; }

int Main(const std::vector<std::string>& arguments, const Host& host) {
  const Installation installation = Installation::Find({.duckdb_library = host.duckdb_library,
                                                        .kafka_library = host.kafka_library,
                                                        .python = host.python,
                                                        .command_folder = host.command_folder});
  return cli::RunCommandLine(arguments, std::string(Version()), installation);
}

}  // namespace headrace
