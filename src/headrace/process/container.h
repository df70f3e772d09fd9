#pragma once

#include <map>
#include <string>
#include <vector>

#include "headrace/core/connector.h"
#include "headrace/process/command.h"

namespace headrace {

/// An image, and how the `docker` or `podman` client is to run it.
struct Container {
  fs::path client;
  std::string image;
  std::vector<std::string> options;
  /// From the path inside to the path outside.
  std::map<std::string, fs::path> mounts;
  /// The image's `Entrypoint` and `Cmd`, where a sandbox has to start them itself.
  Json start;

  /// Finds the client, and asks it only for `start`.
  static Result<Container> For(const std::string& image, const ConnectorContext& context);

  /// The command that runs the image with the words and variables of `inside`, and leaves no
  /// container behind.
  Result<Command> Around(const Command& inside) const;
  /// What the image would run when it is given `arguments`.
  std::vector<std::string> WholeCommand(const std::vector<std::string>& arguments) const;
};

/// `image` without its tag and digest.
std::string_view ImageName(std::string_view image);

}  // namespace headrace
