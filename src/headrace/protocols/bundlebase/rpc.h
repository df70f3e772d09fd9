#pragma once

#include "headrace/process/launcher.h"
#include "headrace/protocols/bundlebase/pipe.h"

namespace headrace::bundlebase {

inline constexpr int kNotJson = -32700;
inline constexpr int kNoSuchMethod = -32601;
inline constexpr int kConnectorFailed = -32000;

/// A process that speaks JSON-RPC: a connector, or a provider of functions.
class RpcClient {
 public:
  /// Starts it, and shakes hands.
  static Result<std::unique_ptr<RpcClient>> Start(Program program, const ConnectorContext& context);

  /// The whole reply. With `promptly`, the process has no reason to be silent for long.
  Result<Json> Exchange(const std::string& method, const Json& parameters, bool promptly = false);
  /// Its result, or its error.
  Result<Json> Call(const std::string& method, const Json& parameters);
  /// All its work is done by now, so nothing that it does here matters.
  void Shutdown();

  Pipe& pipe() { return pipe_; }

 private:
  RpcClient(Launch launch, std::unique_ptr<Child> child, const ConnectorContext& context)
      : launch_(std::move(launch)), pipe_(std::move(child), context.limits), context_(context) {}

  Status Send(const std::string& method, const Json& parameters);

  Launch launch_;
  Pipe pipe_;
  ConnectorContext context_;
  int64_t last_id_ = 0;
};

Result<Json> ResultOf(const Json& reply);
inline bool LacksMethod(const Json& reply) {
  return Member(Member(reply, "error"), "code") == kNoSuchMethod;
}

}  // namespace headrace::bundlebase
