#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "headrace/core/catalog.h"
#include "headrace/core/error.h"

// How a source divides a read among the tasks of a cluster.

namespace headrace {

/// What one task reads: whole streams, or one part of one stream.
struct Share {
  /// By their places in the request.
  std::vector<int> streams;
  /// Comes back as `ReadRequest::part`.
  std::string part;
};

struct Division {
  /// The most shares for one stream, and for all the whole streams together.
  int most = 1;
  /// A stream's parts, in the order in which their rows are to be loaded. With fewer than two it is
  /// read whole. May be empty.
  std::function<Result<std::vector<std::string>>(int stream)> parts_of;
  /// The `part` of a share of whole streams.
  std::string whole;
  /// The incremental streams have one state between them.
  bool one_state = false;

  Result<std::vector<Share>> Of(const std::vector<StreamPlan>& streams) const;
};

/// `items` in at most `most` runs of about equal length.
template <typename Item>
std::vector<std::span<const Item>> InRuns(const std::vector<Item>& items, int most) {
  const size_t count = std::min<size_t>(items.size(), most);
  std::vector<std::span<const Item>> runs;
  for (size_t i = 0; i < count; ++i) {
    runs.emplace_back(items.data() + (items.size() * i / count),
                      items.data() + (items.size() * (i + 1) / count));
  }
  return runs;
}

}  // namespace headrace
