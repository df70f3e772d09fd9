#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <span>
#include <stop_token>

#include "headrace/base/hash_buckets.h"

namespace headrace::diff {

/// One row, as it was seen somewhere.
struct Sighting {
  enum class Place : uint8_t {
    kSource,
    /// At the source, as the deletion of its key.
    kDeletion,
    kCopy,
    /// Among what the next run would load.
    kPending,
  };

  /// The hash of its stream and its key or, if it has none, of all its values.
  uint64_t key = 0;
  uint64_t row = 0;
  /// Its cursor as a number, or NaN.
  double age = 0;
  int32_t stream = 0;
  Place place = Place::kSource;
  bool has_key = false;
};

/// Brings together the sightings of each key, for any number of rows in bounded memory.
class Tally {
 public:
  explicit Tally(fs::path folder) : buckets_(std::move(folder)) {}

  /// Thread safe.
  Status Add(std::span<const Sighting> sightings);
  /// Each key's come in the order in which they were added.
  Status ForEachKey(const std::function<void(std::span<const Sighting>)>& visit,
                    const std::stop_token& stop) const;

 private:
  std::mutex mutex_;
  HashBuckets<Sighting> buckets_;
};

}  // namespace headrace::diff
