#pragma once

#include "headrace_sdk.h"

namespace sdk = headrace::sdk;

// {{connector}}
std::shared_ptr<sdk::Connector> MakeConnector();
// {{end}}
// {{functions}}
std::vector<sdk::Function> MakeFunctions();
// {{end}}
