#pragma once

#include <functional>

#include "headrace/process/launcher.h"

namespace headrace::airbyte {

/// Reads a YAML file as JSON.
using ReadYamlFunction = std::function<Result<Json>(const fs::path&)>;

inline constexpr std::string_view kManifestPrefix = "manifest:";

/// A declarative source, which the runner in Airbyte's CDK interprets.
class Manifest {
 public:
  /// Refuses one that has custom code, unless the user has allowed that.
  static Result<Manifest> Read(const fs::path& file, const ReadYamlFunction& read_yaml);

  /// As in a SPEC message. The runner would describe only itself.
  const Json& spec() const { return spec_; }

  /// All that the runner is given to run.
  std::string Code() const { return text_ + components_text_; }

  /// Installs it first if need be.
  Result<Program> FindRunner(const ConnectorContext& context) const;
  /// Adds the arguments that follow the verb.
  Status AddTo(Launch& launch) const;

 private:
  fs::path file_;
  /// In UTF-8, the only encoding that the runner reads.
  std::string text_;
  /// Empty unless there is custom code to load.
  fs::path components_;
  std::string components_text_;
  Json spec_;
};

}  // namespace headrace::airbyte
