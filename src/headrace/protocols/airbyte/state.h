#pragma once

#include <optional>
#include <string>
#include <variant>

#include "headrace/core/position.h"
#include "headrace/protocols/airbyte/stream_index.h"

namespace headrace::airbyte {

struct StreamState {
  StreamId stream;
  std::string bookmark;
};

/// From the payload of a STATE message. GLOBAL and LEGACY state are a whole position.
Result<std::variant<StreamState, Position>> ParseState(const RawJson& state);

/// The content of the `--state` file, or nothing if the source is to get none.
std::optional<std::string> StateFile(const Position& position);

/// The position in a connection's state, as Airbyte's API or its settings page gives it, or in a
/// connector's `--state` file.
Result<Position> ImportConnectionState(const RawJson& state, const StreamIndex& index,
                                       const std::vector<StreamPlan>& streams);

}  // namespace headrace::airbyte
