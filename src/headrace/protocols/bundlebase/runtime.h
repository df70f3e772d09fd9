#pragma once

#include <string>

#include "headrace/core/connector.h"
#include "headrace/headrace.h"
#include "headrace/protocols/bundlebase/provider.h"

namespace headrace::bundlebase {

/// `RUNTIME::ENTRYPOINT`.
struct Reference {
  std::string runtime;
  std::string entrypoint;

  /// Nothing if the runtime is not one of Bundlebase's.
  static std::optional<Reference> Parse(std::string_view use);

  /// A name for its stream, from that of its file, class or image.
  std::string Label() const;
  /// `python::NAME`: a stream that the embedding program has at hand.
  bool is_object() const {
    return runtime == "python" && entrypoint.find(':') == std::string::npos;
  }

  Result<std::unique_ptr<Provider>> Start(const Host& host, const ConnectorContext& context,
                                          const std::stop_token& stop) const;
};

}  // namespace headrace::bundlebase
