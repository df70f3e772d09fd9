#pragma once

#include <mutex>
#include <string>
#include <vector>

#include "headrace/core/log.h"

namespace headrace::cli {

/// Standard error: log lines, and on a terminal a few live lines that stay below them. Thread safe.
class Console {
 public:
  Console();

  bool interactive() const { return interactive_; }

  void Print(LogLevel level, const std::string& text);
  /// Replaces the live lines, which must be printable already.
  void ShowLive(std::vector<std::string> lines);

 private:
  void Redraw(const std::string& above);

  bool interactive_;
  bool colour_;
  std::mutex mutex_;
  std::vector<std::string> live_;
  size_t drawn_ = 0;
};

}  // namespace headrace::cli
