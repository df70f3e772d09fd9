#pragma once

#include <memory>

#include "headrace/process/container.h"
#include "headrace/process/gateway.h"

namespace headrace {

/// Holds one start of a program to its permissions: by bubblewrap, or for a container by its
/// engine's options. With a list of hosts it has no network but a gateway.
class Sandbox : public std::enable_shared_from_this<Sandbox> {
 public:
  /// `scratch` is a private folder that outlives it.
  static Result<std::shared_ptr<Sandbox>> Make(const fs::path& scratch,
                                               const Permissions& permissions, Log& log);

  /// Fails, with the reason, if this machine cannot hold a process to the context's permissions.
  static Status CheckSupported(const ConnectorContext& context);

  /// `files` are the engine's, which it may read and rewrite.
  Result<Command> Around(const Command& inside, const std::vector<fs::path>& files);
  Result<Command> Around(const Command& inside, Container container);

  /// What was refused, and what `output` names that is hidden, as lines to follow an error.
  std::string Explain(const std::string& output) const;

 private:
  Sandbox(fs::path scratch, Permissions permissions)
      : scratch_(std::move(scratch)), permissions_(std::move(permissions)) {}

  Status AddFiles(Command& command, const Command& inside, const fs::path& program,
                  const std::vector<fs::path>& files);
  Status AddNetwork(Command& command) const;
  bool Sees(const fs::path& path) const;
  fs::path SocketPath() const { return scratch_ / "gateway"; }
  fs::path ResolverPath() const { return scratch_ / "resolv.conf"; }

  fs::path scratch_;
  Permissions permissions_;
  std::vector<fs::path> own_files_;
  std::unique_ptr<Gateway> gateway_;
};

}  // namespace headrace
