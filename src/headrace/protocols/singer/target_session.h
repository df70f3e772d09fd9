#pragma once

#include <memory>

#include "headrace/core/destination.h"
#include "headrace/process/launcher.h"

namespace headrace::singer {

/// The target is started with its first rows. The arguments must outlive the session.
std::unique_ptr<WriteSession> OpenSession(const Program& target, const Json& about,
                                          Settings& settings, const ConnectorContext& context);

}  // namespace headrace::singer
