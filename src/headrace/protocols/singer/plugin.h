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
#include "headrace/process/launcher.h"

namespace headrace::singer {

/// A Singer program, and what its `--help` says that it can do.
class Plugin {
 public:
  struct Call {
    std::vector<std::string> flags;
    /// The content of the private file for each flag, by its name without dashes.
    std::vector<std::pair<std::string, std::string>> files;
    /// Become `--config`, and take whatever the program writes back to that file.
    Settings* settings = nullptr;
    /// Gets whole lines of the output, padded for `JsonLineParser`.
    std::function<Status(std::string_view lines, Child& child)> consume;
    /// The program has no reason to be silent for long.
    bool prompt = false;
    std::stop_token stop;
  };

  /// `role` is source or destination. `context` must outlive the plugin.
  static Result<Plugin> Find(const std::string& entrypoint, const char* role,
                             const ConnectorContext& context);

  /// Whether its help names `flag`. One without help is taken to be like most.
  bool Accepts(std::string_view flag) const;
  /// How it describes itself. Null unless it was made with the Meltano SDK.
  Result<Json> About() const;
  /// The JSON Schema of the settings in such a description.
  static Json SettingsSchema(const Json& about);

  const Program& program() const { return program_; }

  /// Fails unless the program exits with 0.
  Status Run(const Call& call) const;

 private:
  Plugin(Program program, const ConnectorContext& context)
      : program_(std::move(program)), context_(&context) {}

  Result<ExitStatus> Execute(const Call& call, std::string& last_output) const;
  /// What the program prints about itself; empty if it does not know these flags.
  Result<std::string> Ask(std::vector<std::string> flags) const;

  Program program_;
  const ConnectorContext* context_;
  /// The `ProgramStamp`.
  std::string stamp_;
  std::string help_;
};

}  // namespace headrace::singer
