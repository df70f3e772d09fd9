#pragma once

#include <functional>
#include <memory>
#include <string>

#include "headrace/core/source.h"

namespace headrace::singer {

/// Reads the file at a URL as rows of `stream`. A tap can send its records as such files.
using ReadFileFunction = std::function<Status(
    const std::string& url, const std::string& format, const StreamPlan& stream,
    const ConnectorContext& context, const std::function<Status(Rows)>& send)>;

/// `entrypoint` is a command line or `pip:REQUIREMENT`. It is looked for at first use.
std::unique_ptr<Source> MakeSource(std::string entrypoint, ReadFileFunction read_file,
                                   ConnectorContext context);

}  // namespace headrace::singer
