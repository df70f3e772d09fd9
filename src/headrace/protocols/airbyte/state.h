#pragma once

#include <optional>
#include <string>
#include <variant>

#include "headrace/core/position.h"

namespace headrace::airbyte {

struct StreamState {
  StreamId stream;
  std::string bookmark;
};

/// From the payload of a STATE message. GLOBAL and LEGACY state are a whole position.
Result<std::variant<StreamState, Position>> ParseState(const RawJson& state);

/// The content of the `--state` file, or nothing if the source is to get none.
std::optional<std::string> StateFile(const Position& position);

}  // namespace headrace::airbyte
