#pragma once

#include <stop_token>
#include <vector>

#include "headrace/core/catalog.h"
#include "headrace/core/connector.h"
#include "headrace/core/events.h"

namespace headrace {

struct ReadRequest {
  std::vector<StreamPlan> streams;
  /// Where to resume. Has no bookmark for a stream that is to start from its beginning.
  Position position;
  /// No more rows of a stream than this will be looked at. A source may ignore it.
  std::optional<int64_t> limit;
  std::stop_token stop;
};

class Source : public Connector {
 public:
  virtual Result<Catalog> Discover() = 0;
  /// For a source that can read what it does not list: the stream that the user means by `name`.
  virtual std::optional<StreamInfo> Assume(const std::string& /*name*/) const {
    return std::nullopt;
  }

  /// Sends the selected columns of the requested streams, with at least one batch for each stream,
  /// if only an empty one, so that its table can be made.
  ///
  /// Success means that every stream is complete. To save some streams from a failure, send their
  /// `StreamEnd` first. An endless source returns `Interrupted()` once `stop` is set.
  virtual Status Read(const ReadRequest& request, EventSink& out) = 0;

  /// Hears that all up to `position` is durable. Called from any thread, during `Read` or after.
  virtual void Stored(const Position& /*position*/) {}
};

/// `Transform::Run` for one that only changes each batch where it is.
template <typename Change>
Status MapRows(EventSource& in, EventSink& out, const Change& change) {
  while (true) {
    ARROW_ASSIGN_OR_RAISE(std::optional<Event> event, in.Receive());
    if (!event) return Status::OK();
    if (auto* rows = std::get_if<Rows>(&*event)) ARROW_RETURN_NOT_OK(change(*rows));
    ARROW_RETURN_NOT_OK(out.Send(std::move(*event)));
  }
}

/// Changes rows on their way, on a thread of its own.
class Transform : public Connector {
 public:
  /// Runs until `in` ends, and returns its error if it has one. Must pass on every event that is
  /// not rows, each after all the output for the rows that it covers.
  virtual Status Run(const std::vector<StreamPlan>& streams, EventSource& in, EventSink& out) = 0;
};

}  // namespace headrace
