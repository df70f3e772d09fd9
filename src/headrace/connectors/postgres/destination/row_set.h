#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "headrace/base/hash_buckets.h"
#include "headrace/drivers/postgres/wait_policy.h"

namespace headrace::postgres {

/// Rows, known by their numbers and by 128-bit hashes of their bytes. A row takes one bit of
/// memory.
class RowSet {
 public:
  /// Only sets with the same `seed` can be paired.
  RowSet(fs::path folder, uint64_t seed) : hashes_(std::move(folder)), seed_(seed) {}

  Status Add(std::string_view row);
  /// Pairs each of its rows with at most one equal row of `other`.
  Status PairWith(RowSet& other, Wait wait);

  int64_t size() const { return std::ssize(paired_); }
  int64_t pairs() const { return pairs_; }
  bool IsPaired(int64_t row) const { return paired_[row]; }

 private:
  struct Entry {
    uint64_t high = 0;
    uint64_t low = 0;
    int64_t row = 0;
  };
  class Counts;

  void Pair(int64_t row) {
    paired_[row] = true;
    ++pairs_;
  }

  HashBuckets<Entry> hashes_;
  uint64_t seed_;
  std::vector<bool> paired_;
  int64_t pairs_ = 0;
};

}  // namespace headrace::postgres
