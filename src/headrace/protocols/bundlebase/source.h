#pragma once

#include <functional>

#include "headrace/core/source.h"
#include "headrace/protocols/bundlebase/runtime.h"

namespace headrace::bundlebase {

/// Reads the one file at a path or URL.
using FileReader =
    std::function<Status(const std::string& url, const std::string& format, const StreamPlan&,
                         const ConnectorContext&, const std::function<Status(Rows)>&)>;

/// All the connector's locations as one stream, which is incremental by their versions. `host` must
/// outlive it.
std::unique_ptr<Source> MakeSource(Reference reference, const Host& host, FileReader read_file,
                                   ConnectorContext context);

}  // namespace headrace::bundlebase
