#pragma once

#include "headrace/core/source.h"
#include "headrace/headrace.h"

namespace headrace::bundle {

/// The table `bundle`, or a query of it, as one stream. `host` must outlive it.
std::unique_ptr<Source> MakeSource(const Host& host, bool allow_external_code,
                                   ConnectorContext context);

}  // namespace headrace::bundle
