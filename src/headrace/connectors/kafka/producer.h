#pragma once

#include <memory>

#include "headrace/connectors/kafka/client.h"

namespace headrace::kafka {

std::unique_ptr<relay::MessageWriter> MakeProducer(std::unique_ptr<Client> client,
                                                   std::stop_token stop);

}  // namespace headrace::kafka
