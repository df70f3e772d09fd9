#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "headrace/core/connector.h"
#include "headrace/process/child.h"

namespace headrace::singer {

/// A Singer program, and what its `--help` says that it can do.
class Plugin {
 public:
  struct Call {
    std::vector<std::string> flags;
    /// The content of the private file that each flag, such as `--state`, is to name.
    std::vector<std::pair<std::string, std::string>> files;
    /// Become `--config`, and take whatever the program writes back to that file.
    Settings* settings = nullptr;
    /// Gets whole lines of the output, padded for `JsonLineParser`.
    std::function<Status(std::string_view lines, Child& child)> consume;
    std::stop_token stop;
  };

  /// `context` must outlive the plugin.
  static Result<Plugin> Find(const std::string& entrypoint, const ConnectorContext& context);

  /// Whether its help names `flag`. One without help is taken to be like most.
  bool Accepts(std::string_view flag) const;
  /// The JSON Schema of its settings. Only plugins made with the Meltano SDK have one.
  Result<Json> SettingsSchema() const;

  /// Fails unless the program exits with 0.
  Status Run(const Call& call) const;

 private:
  Plugin(Command command, const ConnectorContext& context)
      : command_(std::move(command)), context_(&context) {}

  /// What the program prints about itself; empty if it does not know these flags.
  Result<std::string> Ask(std::vector<std::string> flags) const;

  Command command_;
  const ConnectorContext* context_;
  std::string help_;
};

}  // namespace headrace::singer
