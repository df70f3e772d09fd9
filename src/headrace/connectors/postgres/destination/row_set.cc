#include "headrace/connectors/postgres/destination/row_set.h"

#include <algorithm>
#include <bit>

#define XXH_INLINE_ALL
#include <arrow/vendored/xxhash.h>

namespace headrace::postgres {

/// A hash table of one bucket's distinct rows.
class RowSet::Counts {
 public:
  struct Slot {
    uint64_t high = 0;
    uint64_t low = 0;
    /// Such rows in this set, and how many of them the other set has too.
    int64_t own = 0;
    int64_t shared = 0;
  };

  void Reset(size_t rows) {
    room_ = std::min(rows, kMostRows);
    slots_.assign(std::bit_ceil(2 * room_), {});
  }

  void Count(const Entry& entry) {
    Slot& slot = Find(entry);
    if (slot.own == 0) {
      if (room_ == 0) return;
      --room_;
      slot = {.high = entry.high, .low = entry.low};
    }
    ++slot.own;
  }

  /// An empty slot for a row that was not counted.
  Slot& Find(const Entry& entry) {
    for (uint64_t at = entry.low;; ++at) {
      Slot& slot = slots_[at & (slots_.size() - 1)];
      if (slot.own == 0 || (slot.low == entry.low && slot.high == entry.high)) return slot;
    }
  }

 private:
  /// 32 MB, for 134 million rows in all. Those beyond stay unpaired, which only costs time.
  static constexpr size_t kMostRows = 1 << 19;

  std::vector<Slot> slots_;
  size_t room_ = 0;
};

Status RowSet::Add(std::string_view row) {
  const XXH128_hash_t hash = XXH3_128bits_withSeed(row.data(), row.size(), seed_);
  paired_.push_back(false);
  return hashes_.Add(hash.high64, {.high = hash.high64, .low = hash.low64, .row = size() - 1});
}

Status RowSet::PairWith(RowSet& other, Wait wait) {
  Counts counts;
  for (size_t bucket = 0; bucket < HashBuckets<Entry>::kCount; ++bucket) {
    if (hashes_.SizeOf(bucket) == 0 || other.hashes_.SizeOf(bucket) == 0) continue;
    wait.Restart();
    ARROW_RETURN_NOT_OK(wait.Check());
    counts.Reset(hashes_.SizeOf(bucket));
    ARROW_RETURN_NOT_OK(hashes_.ForEachIn(bucket, [&](const Entry& one) { counts.Count(one); }));
    ARROW_RETURN_NOT_OK(other.hashes_.ForEachIn(bucket, [&](const Entry& one) {
      if (Counts::Slot& slot = counts.Find(one); slot.shared < slot.own) {
        ++slot.shared;
        other.Pair(one.row);
      }
    }));
    ARROW_RETURN_NOT_OK(hashes_.ForEachIn(bucket, [&](const Entry& one) {
      if (Counts::Slot& slot = counts.Find(one); slot.shared > 0) {
        --slot.shared;
        Pair(one.row);
      }
    }));
  }
  return Status::OK();
}

}  // namespace headrace::postgres
