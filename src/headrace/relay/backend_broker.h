#pragma once

#include "headrace/relay/backend.h"

namespace headrace::relay {

/// Any connector as one stream of messages. `type` names the stream or table if nothing else does.
/// `backend` must outlive the broker.
Result<std::unique_ptr<Broker>> AsBroker(Backend& backend, Role role, Json config,
                                         const std::string& type);

}  // namespace headrace::relay
