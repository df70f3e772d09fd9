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
  /// Wait for more rows of endless streams, rather than end with those that there are.
  bool follow = false;
  /// No more rows of a stream than this will be looked at. A source may ignore it.
  std::optional<int64_t> limit;
  std::stop_token stop;
};

class Source : public Connector {
 public:
  virtual Result<Catalog> Discover() = 0;

  /// Sends the selected columns of the requested streams, with at least one batch for each stream,
  /// if only an empty one, so that its table can be made.
  ///
  /// Success means that every stream is complete. To save some streams from a failure, send their
  /// `StreamEnd` first. An endless source returns `Interrupted()` once `stop` is set.
  virtual Status Read(const ReadRequest& request, EventSink& out) = 0;

  /// Hears that all up to `position` is durable. Called from any thread, during `Read` or after.
  virtual void Stored(const Position& /*position*/) {}
};

/// Changes rows on their way, on a thread of its own.
class Transform : public Connector {
 public:
  /// Runs until `in` ends, and returns its error if it has one. Must pass on every event that is
  /// not rows, each after all the output for the rows that it covers.
  virtual Status Run(const std::vector<StreamPlan>& streams, EventSource& in, EventSink& out) = 0;
};

}  // namespace headrace
