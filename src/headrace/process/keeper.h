#pragma once

namespace headrace {

/// All that the keeper needs, prepared before the fork because it may not allocate after it.
struct KeeperOrders {
  const char* program = nullptr;
  char* const* arguments = nullptr;
  char* const* environment = nullptr;
  const char* folder = nullptr;
  /// See `Command::cleanup`. The first is the program's path, or null.
  char* const* cleanup = nullptr;
  bool ignores_termination = false;
  int input = -1;
  int output = -1;
  int errors = -1;
  /// A socket to the engine. A byte on it asks for SIGTERM; its end, however that comes, for
  /// SIGKILL. The keeper answers with one `KeeperReport`.
  int lifeline = -1;
};

struct KeeperReport {
  /// As from `waitpid`.
  int wait_status = 0;
  /// The `errno` of a program that could not be started.
  int start_error = 0;
};

/// The process between the engine and a connector. It has a session of its own, adopts the
/// connector's orphans, and kills them all when the connector or the engine ends. A death signal
/// would not do: it reaches only direct children.
///
/// Call in the child of a fork. Uses only async-signal-safe functions.
[[noreturn]] void RunKeeper(const KeeperOrders& orders);

}  // namespace headrace
