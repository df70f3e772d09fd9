#pragma once

#include <nlohmann/json.hpp>

#include "headrace_sdk.h"

namespace headrace::sdk {

using Json = nlohmann::json;

/// Answers the protocol's methods, over a pipe and in a library alike.
class Session {
 public:
  struct Answer {
    Json result;
    arrow::RecordBatchVector batches;
  };

  Session(Server server, bool native) : server_(std::move(server)), native_(native) {}

  bool Has(const std::string& method) const;
  arrow::Result<Answer> Call(const std::string& method, const Json& params,
                             const arrow::ArrayVector& input);

 private:
  using State = arrow::Result<std::unique_ptr<Accumulator>>;

  arrow::Result<Answer> CallConnector(const std::string& method, const Json& params) const;
  arrow::Result<Answer> CallFunction(const std::string& method, const Json& params,
                                     const arrow::ArrayVector& input);
  Json Manifest() const;
  arrow::Result<const Function*> Find(const Json& params) const;
  Answer Keep(std::unique_ptr<Accumulator> state);
  State Take(const std::string& id);

  Server server_;
  bool native_;
  /// A failure waits here, since over a pipe only `evaluate` can report it.
  std::map<std::string, State> states_;
  int64_t last_state_ = 0;
};

/// Never throws.
inline std::string Dump(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace headrace::sdk
