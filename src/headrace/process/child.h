#pragma once

#include <sys/types.h>

#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <thread>

#include "headrace/core/clock.h"
#include "headrace/core/connector.h"
#include "headrace/process/command.h"

namespace headrace {

struct ExitStatus {
  int code = 0;
  /// The signal that killed the process, or 0.
  int signal = 0;

  bool success() const { return code == 0 && signal == 0; }
  /// "exited with code 3", "was killed by signal 11 (SEGV)".
  std::string Describe() const;
};

/// A running command, held to its limits. Its standard error goes to the log. Neither it nor
/// anything that it starts outlives this object or the engine's process.
class Child {
 public:
  static Result<std::unique_ptr<Child>> Start(const Command& command, const Limits& limits,
                                              Log& log, std::stop_token stop);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  /// Reads what standard output has, waiting a moment for it. Returns nothing at its end.
  ///
  /// When `stop` is set or a limit is broken, the command is ended, what it had written is still
  /// returned, and the reason comes in place of the end.
  Result<std::optional<size_t>> ReadSome(std::span<char> buffer);

  /// Ends the command: SIGTERM now, SIGKILL shortly after. `ReadSome` will give `reason`.
  void Abort(const Status& reason);

  /// Call after the end of the output.
  Result<ExitStatus> Wait();

  /// Logs a line of the command's own chatter and keeps it for `RecentOutput`. Thread safe.
  void Note(std::string_view line);
  /// The last lines of chatter, masked and indented to follow an error message.
  std::string RecentOutput() const;

 private:
  Child(const Limits& limits, Log& log, std::stop_token stop)
      : limits_(limits), log_(log), stop_(std::move(stop)) {}

  Status Spawn(const Command& command);
  void RelayErrors(const UniqueFd& errors);
  Status CheckLimits();
  void Supervise();
  void Reap();

  Limits limits_;
  Log& log_;
  std::stop_token stop_;
  std::string program_;

  pid_t keeper_ = 0;
  UniqueFd lifeline_;
  UniqueFd output_;
  std::jthread error_relay_;

  Clock::time_point started_ = Clock::now();
  Clock::time_point next_memory_check_ = started_;
  /// Only time spent waiting counts, not time in which the engine was too busy to read.
  Clock::duration silence_{};
  bool trickling_ = false;
  Status abort_reason_;
  Clock::time_point kill_at_;

  mutable std::mutex recent_mutex_;
  std::deque<std::string> recent_;
};

/// Runs a command to its end with all its output as chatter. The error includes the last of that.
Status RunToEnd(const Command& command, Log& log, const std::stop_token& stop);

}  // namespace headrace
