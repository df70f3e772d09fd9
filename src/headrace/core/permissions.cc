#include "headrace/core/permissions.h"

#include <arpa/inet.h>

#include <algorithm>
#include <array>

#include "headrace/core/installation.h"
#include "headrace/core/text.h"

namespace headrace {

Status Permissions::CheckHost(std::string_view host) const {
  if (!hosts || HostMatches(host, *hosts)) return Status::OK();
  return Error(ErrorCategory::kPermission, "the host ", Quote(host),
               " is not allowed. Add it to 'permissions.network.allowed_hosts'.");
}

std::string NormalHost(std::string_view host) {
  std::string name = AsciiLower(Trim(host));
  const size_t bracket = name.find(']');
  const size_t colon = name.find(':');
  if (name.starts_with('[') && bracket != std::string::npos) {
    name = name.substr(1, bracket - 1);
  } else if (colon != std::string::npos && ParseInteger(name.substr(colon + 1))) {
    name.resize(colon);
  }
  in6_addr address{};
  std::array<char, INET6_ADDRSTRLEN> text{};
  const bool literal =
      name.find('\0') == std::string::npos && ::inet_pton(AF_INET6, name.c_str(), &address) == 1;
  return literal ? ::inet_ntop(AF_INET6, &address, text.data(), text.size()) : name;
}

bool HostMatches(std::string_view host, const std::vector<std::string>& patterns) {
  const std::string name = NormalHost(host);
  // A resolver would stop at a NUL, and so look up another name than the one that matched.
  if (name.empty() || Printable(name) != name) return false;
  return std::ranges::any_of(patterns, [&](const std::string& written) {
    const std::string pattern = NormalHost(written);
    return pattern == "*" || pattern == name ||
           (pattern.starts_with("*.") && name.ends_with(std::string_view(pattern).substr(1)));
  });
}

Status CheckExternalCode(const std::string& given, const std::string& name,
                         std::string_view remedy) {
  if (AsciiLower(given.empty() ? EnvironmentVariable("BB_SYSTEM_ALLOW_EXTERNAL_CODE") : given) ==
      "true")
    return Status::OK();
  return Error(ErrorCategory::kPermission, "External code execution is disabled, and ", Quote(name),
               " is external code. If you trust it, pass --allow-external-code, or ", remedy, ".");
}

}  // namespace headrace
