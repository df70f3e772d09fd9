#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/core/error.h"

namespace headrace {

/// What a pipeline lets one connector reach. A list that is not given narrows nothing, and an empty
/// one blocks all.
struct Permissions {
  using List = std::optional<std::vector<std::string>>;

  List hosts;
  List variables;
  List folders;

  bool given() const { return hosts || variables || folders; }

  /// The error names the line that would allow the host.
  Status CheckHost(std::string_view host) const;
};

/// In lower case, without brackets or a port, and an IP address in its usual spelling.
std::string NormalHost(std::string_view host);

/// A pattern is a name, `*` for all, or `*.a.b` for every name under `a.b`.
bool HostMatches(std::string_view host, const std::vector<std::string>& patterns);

/// Comes before code that a bundle or a query names is started or loaded. `given` is the user's
/// `allow_external_code`, or empty to go by the environment. `remedy` is another way to set it.
Status CheckExternalCode(const std::string& given, const std::string& name,
                         std::string_view remedy);

}  // namespace headrace
