#include "headrace/cli/commands.h"
#include "headrace/connectors/kafka/kafka.h"
#include "headrace/core/text.h"
#include "headrace/protocols/dataflow/dataflow.h"

namespace headrace::cli {

Status Serve(Invocation& call) {
  const std::string& use = call.arguments.source.operand;
  if (call.arguments.protocol != "dataflow" || use != "kafka") {
    return ConfigError("this version can serve only 'dataflow kafka'");
  }
  const ConnectorContext context = call.LoneContext();
  const auto make_broker = [&](relay::Role role,
                               const Json& config) -> Result<std::unique_ptr<relay::Broker>> {
    std::unique_ptr<relay::Broker> broker = kafka::MakeBroker(role, context);
    ARROW_ASSIGN_OR_RAISE(Json schema, broker->ConfigSchema());
    ARROW_ASSIGN_OR_RAISE(const auto settings,
                          StoredSettings::Make({.use = use, .config = config, .origin = "config"},
                                               std::move(schema), use, /*pipeline=*/"", context));
    ARROW_RETURN_NOT_OK(broker->Configure(*settings));
    return broker;
  };
  call.started = true;
  return dataflow::Serve(make_broker, context);
}

}  // namespace headrace::cli
