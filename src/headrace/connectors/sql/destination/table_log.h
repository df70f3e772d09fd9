#pragma once

#include <mutex>
#include <set>
#include <string>

#include "headrace/base/log/log.h"
#include "headrace/base/text.h"

namespace headrace::sql {

/// What a session says about its tables. Each warning is given once, however many commits meet it.
/// Thread safe.
class TableLog {
 public:
  explicit TableLog(Log& log) : log_(log) {}

  template <typename... Parts>
  void Info(const std::string& table, const Parts&... parts) {
    log_.Info("Table ", Quote(table), ": ", parts...);
  }

  template <typename... Parts>
  void Warn(const std::string& table, const Parts&... parts) {
    const std::scoped_lock lock(mutex_);
    const auto [text, is_new] = warnings_.insert(Concat("table ", Quote(table), ": ", parts...));
    if (is_new) log_.Warn(*text);
  }

  void Report(Omission omission) { log_.Report(std::move(omission)); }

 private:
  Log& log_;
  std::mutex mutex_;
  std::set<std::string> warnings_;
};

}  // namespace headrace::sql
