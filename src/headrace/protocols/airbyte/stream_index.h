#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/core/catalog.h"

namespace headrace::airbyte {

/// Finds the selected stream that a message names.
class StreamIndex {
 public:
  static constexpr int kNotSelected = -1;
  static constexpr int kUnknown = -2;

  StreamIndex() = default;
  StreamIndex(const Catalog& discovered, const std::vector<StreamPlan>& selected) {
    for (const StreamInfo& stream : discovered) {
      by_name_[stream.id.name][stream.id.name_space] = kNotSelected;
    }
    for (size_t i = 0; i < selected.size(); ++i) {
      const StreamId& id = selected[i].info.id;
      by_name_[id.name][id.name_space] = static_cast<int>(i);
    }
  }

  /// The stream's number in the selection, `kNotSelected` or `kUnknown`.
  int Find(std::string_view name, const std::optional<std::string>& name_space) const {
    const auto namesakes = by_name_.find(name);
    if (namesakes == by_name_.end()) return kUnknown;
    const auto exact = namesakes->second.find(name_space);
    if (exact != namesakes->second.end()) return exact->second;
    // Sources are careless about leaving a namespace out, on either side.
    const auto& [declared, number] = *namesakes->second.begin();
    const bool left_out = declared.value_or("").empty() || name_space.value_or("").empty();
    return namesakes->second.size() == 1 && left_out ? number : kUnknown;
  }

  int Find(const StreamId& id) const { return Find(id.name, id.name_space); }

 private:
  std::map<std::string, std::map<std::optional<std::string>, int>, std::less<>> by_name_;
};

}  // namespace headrace::airbyte
