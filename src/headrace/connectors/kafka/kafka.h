#pragma once

#include <memory>

#include "headrace/relay/broker.h"

namespace headrace::kafka {

/// One topic, with the settings of DataFlow's Kafka connector.
std::unique_ptr<relay::Broker> MakeBroker(relay::Role role, ConnectorContext context);

/// `kafka://BROKERS/TOPIC`, from settings that need not be valid.
std::string Describe(const Json& config);

}  // namespace headrace::kafka
