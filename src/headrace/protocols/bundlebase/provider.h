#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "headrace/core/columns.h"
#include "headrace/core/json.h"

namespace headrace::bundlebase {

/// A piece of a connector's data, which is fetched whole.
struct Location {
  std::string name;
  bool must_copy = true;
  std::string format;
  std::string version;

  Json ToJson() const;
};

/// From the result of `discover`.
Result<std::vector<Location>> ParseLocations(const Json& result);

using BatchVisitor = std::function<Status(const BatchPtr&)>;

/// Gives the batches, validated, or an empty one if there is none. `bytes` is the stream's size.
Status VisitAll(arrow::RecordBatchReader& reader, int64_t bytes, const BatchVisitor& visit);

/// A running connector, in any runtime. `arguments` is an object of strings. Use from one thread.
class Provider {
 public:
  virtual ~Provider() = default;

  virtual Result<Json> Discover(const Json& arguments) = 0;
  /// Gives no batch at all if the connector has no data for the location.
  virtual Status Data(const Location& location, const Json& arguments,
                      const BatchVisitor& visit) = 0;
  /// Null if there is none.
  virtual Result<Json> StableUrl(const Location& location, const Json& arguments) = 0;

  virtual Status Ping() { return Status::OK(); }
  virtual void Shutdown() {}
};

}  // namespace headrace::bundlebase
