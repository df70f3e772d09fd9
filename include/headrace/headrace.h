#pragma once

#include <string>
#include <string_view>
#include <vector>

#define HEADRACE_EXPORT __attribute__((visibility("default")))

namespace headrace {

/// What the program that embeds Headrace knows about its own installation.
struct Host {
  /// A shared object that exports DuckDB's C API. Empty: `libduckdb.so` on the library path.
  std::string duckdb_library;
  /// The interpreter that makes virtualenvs for `pip:` connectors. Empty: `python3` on PATH.
  std::string python;
  /// A librdkafka, or a folder that has one. Empty: `librdkafka.so.1` on the library path.
  std::string kafka_library;
  /// Where `dataflow-connector-kafka` is installed, for when it is not on PATH.
  std::string command_folder;
};

HEADRACE_EXPORT std::string_view Version();

/// Runs the `headrace` command and returns its exit code. `arguments` leaves out the program name.
/// Handles SIGINT and SIGTERM until it returns, so call it from one thread at a time.
HEADRACE_EXPORT int Main(const std::vector<std::string>& arguments, const Host& host = {});

}  // namespace headrace
