#include "headrace/protocols/bundlebase/subprocess.h"

#include "headrace/protocols/bundlebase/rpc.h"

namespace headrace::bundlebase {
namespace {

class Subprocess final : public Endpoint {
 public:
  explicit Subprocess(std::unique_ptr<RpcClient> client) : client_(std::move(client)) {}

  Status Ping() override {
    return client_->Exchange("ping", Json::object(), /*promptly=*/true).status();
  }

  Result<Json> Discover(const Json& arguments) override {
    return client_->Call("discover", arguments);
  }

  Status Data(const Json& location, const Json& arguments, const BatchVisitor& visit) override {
    ARROW_RETURN_NOT_OK(client_->Call("data", About(location, arguments)));
    return client_->pipe().ReadFrame(visit);
  }

  Result<Json> StableUrl(const Json& location, const Json& arguments) override {
    ARROW_ASSIGN_OR_RAISE(const Json reply,
                          client_->Exchange("stable_url", About(location, arguments)));
    return LacksMethod(reply) ? Json() : ResultOf(reply);
  }

  void Shutdown() override { client_->Shutdown(); }

 private:
  static Json About(const Json& location, Json arguments) {
    arguments["location"] = location;
    return arguments;
  }

  std::unique_ptr<RpcClient> client_;
};

}  // namespace

Result<EndpointPtr> StartSubprocess(Program program, const ConnectorContext& context) {
  ARROW_ASSIGN_OR_RAISE(auto client, RpcClient::Start(std::move(program), context));
  return std::make_unique<Subprocess>(std::move(client));
}

}  // namespace headrace::bundlebase
