#include "headrace/protocols/airbyte/state.h"

#include "headrace/core/text.h"

namespace headrace::airbyte {
namespace {

std::string Blob(const RawJson& value) {
  return value.present() ? std::string(value.text()) : "null";
}

Result<StreamState> ParseStreamState(const RawJson& entry) {
  ARROW_ASSIGN_OR_RAISE(StreamId id, ParseStreamId(entry["stream_descriptor"]));
  return StreamState{.stream = std::move(id), .bookmark = Blob(entry["stream_state"])};
}

Result<Position> ParseGlobalState(const RawJson& global) {
  if (!global.is_object()) return DataError("it has no 'global' object");
  Position position{.shared = Blob(global["shared_state"])};
  for (const RawJson& entry : global["stream_states"].Elements()) {
    ARROW_ASSIGN_OR_RAISE(StreamState state, ParseStreamState(entry));
    position.streams[state.stream][0] = std::move(state.bookmark);
  }
  return position;
}

}  // namespace

Result<std::variant<StreamState, Position>> ParseState(const RawJson& state) {
  if (!state.is_object()) return DataError("it has no 'state' object");
  const std::string type = AsciiLower(state["type"].String().value_or(""));
  const RawJson stream = state["stream"];
  const RawJson data = state["data"];
  const bool untyped = type.empty() && !data.present();
  if (type == "stream" || (untyped && stream["stream_descriptor"].present())) {
    return ParseStreamState(stream);
  }
  if (type == "global" || (untyped && state["global"]["stream_states"].present())) {
    return ParseGlobalState(state["global"]);
  }
  // The earliest sources send their state bare, without `data` around it.
  const bool wrapped = type == "legacy" || (type.empty() && !data.text().empty());
  return Position{.shared = Blob(wrapped ? data : state), .indivisible = true};
}

std::optional<std::string> StateFile(const Position& position) {
  if (position.shared && position.indivisible) {
    return *position.shared == "null" ? std::nullopt : position.shared;
  }
  std::vector<std::string> entries;
  for (const auto& [id, bookmarks] : position.streams) {
    const std::string& bookmark = bookmarks.begin()->second;
    if (bookmark == "null" && !position.shared) continue;
    const std::string entry = Concat(R"({"stream_descriptor":{)", StreamIdMembers(id),
                                     R"(},"stream_state":)", bookmark, "}");
    entries.push_back(position.shared ? entry : R"({"type":"STREAM","stream":)" + entry + "}");
  }
  if (position.shared) {
    return Concat(R"([{"type":"GLOBAL","global":{"shared_state":)", *position.shared,
                  R"(,"stream_states":[)", Join(entries, ","), "]}}]");
  }
  if (entries.empty()) return std::nullopt;
  return "[" + Join(entries, ",") + "]";
}

}  // namespace headrace::airbyte
