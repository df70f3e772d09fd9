#pragma once

#include <stop_token>
#include <string>

#include "headrace/core/files.h"

namespace headrace::curl {

/// Saves what an HTTP or HTTPS URL has. An error never shows the URL, which may be signed.
Status Download(const std::string& url, const fs::path& file, const std::stop_token& stop);

}  // namespace headrace::curl
