#pragma once

#include "headrace/core/connector.h"
#include "headrace/process/child.h"

namespace headrace::airbyte {

// What a connector may report during any command. Each function takes a message's payload.

void ShowLog(const Json& message, Child& child, Log& log);

/// The failure that a trace's `error` describes. Its stack trace goes to the log.
Status ReportedError(const Json& error, Log& log);

/// Stores the settings that a CONTROL message carries.
Status KeepRotatedSettings(const Json& control, Settings& settings);

}  // namespace headrace::airbyte
