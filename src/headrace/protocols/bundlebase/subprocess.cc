#include "headrace/protocols/bundlebase/subprocess.h"

#include "headrace/core/text.h"
#include "headrace/protocols/bundlebase/pipe.h"

namespace headrace::bundlebase {
namespace {

constexpr int kNoSuchMethod = -32601;

class Subprocess final : public Endpoint {
 public:
  Subprocess(Launch launch, std::unique_ptr<Child> child, const ConnectorContext& context)
      : launch_(std::move(launch)), pipe_(std::move(child), context.limits), context_(context) {}

  /// Old SDKs answer with an error, and upstream compares no version.
  Status ShakeHands(bool promptly) {
    return Exchange("handshake", {{"protocol_version", "1"}}, promptly).status();
  }

  Status Ping() override { return Exchange("ping", Json::object(), /*promptly=*/true).status(); }

  Result<Json> Discover(const Json& arguments) override {
    return Exchange("discover", arguments).Map(ResultOf);
  }

  Status Data(const Json& location, const Json& arguments, const BatchVisitor& visit) override {
    ARROW_RETURN_NOT_OK(Exchange("data", About(location, arguments)).Map(ResultOf));
    return pipe_.ReadFrame(visit);
  }

  Result<Json> StableUrl(const Json& location, const Json& arguments) override {
    ARROW_ASSIGN_OR_RAISE(const Json reply, Exchange("stable_url", About(location, arguments)));
    return Member(Member(reply, "error"), "code") == kNoSuchMethod ? Json() : ResultOf(reply);
  }

  /// All the data has arrived by now, so nothing that it does here matters.
  void Shutdown() override {
    if (Send("shutdown", Json::object()).ok()) pipe_.Close();
  }

 private:
  static Json About(const Json& location, Json arguments) {
    arguments["location"] = location;
    return arguments;
  }

  static Result<Json> ResultOf(const Json& reply) {
    const Json& error = Member(reply, "error");
    if (error.is_null()) return Member(reply, "result");
    return Status::ExecutionError(StringMember(error, "message", "no reason given"), " (",
                                  Dump(Member(error, "code")), ")");
  }

  Status Send(const std::string& method, const Json& parameters) {
    return pipe_.WriteLine(
        Dump({{"jsonrpc", "2.0"}, {"id", ++last_id_}, {"method", method}, {"params", parameters}}));
  }

  Result<Json> Exchange(const std::string& method, const Json& parameters, bool promptly = false) {
    ARROW_RETURN_NOT_OK(Send(method, parameters));
    ARROW_ASSIGN_OR_RAISE(const std::string line, pipe_.ReadLine(promptly));
    Json reply = ParseJson(line, context_.limits.max_nesting).ValueOr(Json());
    if (!reply.contains("id")) {
      return Status::Invalid(
          "it wrote a line that is no JSON-RPC reply: ", Quote(Clip(context_.log->Mask(line), 200)),
          ". A connector must print only to standard error.");
    }
    // One that could not parse the request does not know its id.
    if (reply["id"] == last_id_ || (reply["id"].is_null() && reply.contains("error"))) return reply;
    return Status::Invalid("it answered request ", last_id_, " with the id ",
                           Clip(Dump(reply["id"]), 40), ". Mend the connector.");
  }

  Launch launch_;
  Pipe pipe_;
  ConnectorContext context_;
  int64_t last_id_ = 0;
};

}  // namespace

Result<EndpointPtr> StartSubprocess(Program program, const ConnectorContext& context) {
  // An image may have to be pulled first.
  const bool promptly = !program.container;
  ARROW_ASSIGN_OR_RAISE(Launch launch, Launch::Make(std::move(program), context));
  ARROW_ASSIGN_OR_RAISE(const Command command, launch.ToCommand());
  ARROW_ASSIGN_OR_RAISE(auto child, Child::Start(command, context.limits, *context.log,
                                                 context.stop, Child::Input::kPipe));
  auto endpoint = std::make_unique<Subprocess>(std::move(launch), std::move(child), context);
  ARROW_RETURN_NOT_OK(At(endpoint->ShakeHands(promptly), "'handshake' failed"));
  return endpoint;
}

}  // namespace headrace::bundlebase
