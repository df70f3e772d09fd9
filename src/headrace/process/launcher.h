#pragma once

#include <future>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/core/connector.h"
#include "headrace/process/command.h"
#include "headrace/process/container.h"

namespace headrace {

/// Tells `headrace serve` which end it is wanted as, where the protocol has no way to.
inline constexpr const char* kRoleVariable = "HEADRACE_SERVE_AS";

/// A connector that has been found, or installed, and can be started any number of times.
struct Program {
  /// For a container, as seen from inside it and without the image's own entry point.
  Command command;
  std::optional<Container> container;
  /// Empty unless Headrace installed it.
  fs::path virtualenv;
  /// See `PipPackage`.
  std::shared_future<void> tidying;

  /// `entrypoint` is a command line, `pip:REQUIREMENT` or `docker:IMAGE`.
  static Result<Program> Find(std::string_view entrypoint, const ConnectorContext& context);
  /// The same for a program that takes its settings by `--config`: see `PreferOwnData`.
  static Result<Program> FindWithOwnData(std::string_view entrypoint,
                                         const ConnectorContext& context);
  static Result<Program> At(const fs::path& executable, const ConnectorContext& context);
};

/// One start of a program: its arguments, and the private files that they name. Keep it for as long
/// as the process runs.
class Launch {
 public:
  static Result<Launch> Make(Program program, const ConnectorContext& context);

  void Add(const std::string& argument) { program_.command.words.push_back(argument); }
  /// Adds `--NAME FILE`, and returns where the file is for the engine. The program may rewrite it.
  Result<fs::path> AddFile(const std::string& name, std::string_view content);

  /// Call once. The command is held to the permissions.
  Result<Command> ToCommand() const;

 private:
  Launch(Program program, ScratchFolder scratch, const ConnectorContext& context)
      : program_(std::move(program)),
        scratch_(std::move(scratch)),
        permissions_(context.permissions),
        log_(context.log) {}

  Program program_;
  ScratchFolder scratch_;
  Permissions permissions_;
  Log* log_;
  std::vector<fs::path> files_;
};

/// Whether the entrypoint names a package or an image, rather than being a command line.
bool IsPackaged(std::string_view entrypoint);

/// What stays the same about an entrypoint when it is upgraded: it without its version.
std::string EntrypointIdentity(std::string_view entrypoint);

/// The name of its file, package or image alone, since the rest of a command line may be private.
std::string EntrypointLabel(std::string_view entrypoint);

/// `Destination::Identity` for a program. Only its settings know where the data goes, so any change
/// in them makes it another destination, which must not resume from this one's position.
std::string ProgramIdentity(std::string_view protocol, std::string_view entrypoint,
                            const Settings& settings, const fs::path& base_folder);

}  // namespace headrace
