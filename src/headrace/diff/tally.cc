#include "headrace/diff/tally.h"

#include <algorithm>
#include <vector>

namespace headrace::diff {
namespace {

/// 32 MB. A larger bucket is read several times, and sorted in parts.
constexpr size_t kMostSorted = 1 << 20;

}  // namespace

Status Tally::Add(std::span<const Sighting> sightings) {
  const std::scoped_lock lock(mutex_);
  for (const Sighting& sighting : sightings)
    ARROW_RETURN_NOT_OK(buckets_.Add(sighting.key, sighting));
  return Status::OK();
}

Status Tally::ForEachKey(const std::function<void(std::span<const Sighting>)>& visit,
                         const std::stop_token& stop) const {
  std::vector<Sighting> loaded;
  std::vector<std::pair<uint64_t, size_t>> order;
  std::vector<Sighting> sorted;
  for (size_t bucket = 0; bucket < HashBuckets<Sighting>::kCount; ++bucket) {
    const uint64_t parts = (buckets_.SizeOf(bucket) / kMostSorted) + 1;
    for (uint64_t part = 0; part < parts; ++part) {
      if (stop.stop_requested()) return Interrupted();
      loaded.clear();
      ARROW_RETURN_NOT_OK(buckets_.ForEachIn(bucket, [&](const Sighting& one) {
        if (parts == 1 || one.key % parts == part) loaded.push_back(one);
      }));
      order.resize(loaded.size());
      for (size_t i = 0; i < loaded.size(); ++i) order[i] = {loaded[i].key, i};
      std::ranges::sort(order);
      sorted.resize(loaded.size());
      for (size_t i = 0; i < loaded.size(); ++i) sorted[i] = loaded[order[i].second];
      for (auto first = sorted.begin(); first != sorted.end();) {
        const auto end = std::find_if(first, sorted.end(),
                                      [&](const Sighting& one) { return one.key != first->key; });
        visit({first, end});
        first = end;
      }
    }
  }
  return Status::OK();
}

}  // namespace headrace::diff
