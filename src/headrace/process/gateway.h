#pragma once

#include <atomic>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <thread>

#include "headrace/core/connector.h"

namespace headrace {

/// A sandbox's only way to the network: answers hr-gate, and carries the connections that the
/// permissions allow.
class Gateway {
 public:
  /// Makes the socket at `path`.
  static Result<std::unique_ptr<Gateway>> Open(const fs::path& path, Permissions permissions,
                                               Log& log);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;
  /// What the connector has sent is still delivered, if that takes only seconds.
  ~Gateway();

  std::set<std::string> denials() const;

 private:
  struct Worker {
    std::atomic<bool> done = false;
    std::jthread thread;
  };

  Gateway(Permissions permissions, Log& log) : permissions_(std::move(permissions)), log_(log) {}

  void Accept();
  void Serve(int gate);
  std::vector<std::string> Resolve(const std::string& name);
  Status CheckAddress(const std::string& address, int port);
  bool Allowed(const Status& verdict);

  const Permissions permissions_;
  Log& log_;
  UniqueFd listener_;
  /// Becomes readable at the end.
  UniqueFd closing_;

  mutable std::mutex mutex_;
  /// For each address, the allowed names that have led to it.
  std::map<std::string, std::set<std::string>> names_;
  std::set<std::string> denials_;
  std::jthread acceptor_;
};

}  // namespace headrace
