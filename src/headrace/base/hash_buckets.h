#pragma once

#include <unistd.h>

#include <array>
#include <cstdint>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "headrace/base/files.h"
#include "headrace/base/text.h"

namespace headrace {

/// Deals any number of entries into buckets by their hashes, in bounded memory, so that each bucket
/// can be worked on alone. What does not fit goes to a file that has no name.
template <typename Entry>
  requires std::is_trivially_copyable_v<Entry>
class HashBuckets {
 public:
  static constexpr size_t kCount = 256;

  explicit HashBuckets(fs::path folder) : folder_(std::move(folder)) {}

  Status Add(uint64_t hash, const Entry& entry) {
    Bucket& bucket = buckets_[hash >> 56];
    bucket.rest.push_back(entry);
    return bucket.rest.size() < kBlockEntries ? Status::OK() : Spill(bucket);
  }

  size_t SizeOf(size_t bucket) const {
    return (buckets_[bucket].blocks.size() * kBlockEntries) + buckets_[bucket].rest.size();
  }

  /// In the order in which they were added.
  template <typename Visit>
  Status ForEachIn(size_t bucket, const Visit& visit) const {
    std::vector<Entry> block(buckets_[bucket].blocks.empty() ? 0 : kBlockEntries);
    for (const int64_t offset : buckets_[bucket].blocks) {
      if (::pread(file_.get(), block.data(), kBlockBytes, offset) != kBlockBytes)
        return SystemError("cannot read the rows' hashes in ", Quote(folder_.string()));
      for (const Entry& entry : block) visit(entry);
    }
    for (const Entry& entry : buckets_[bucket].rest) visit(entry);
    return Status::OK();
  }

 private:
  static constexpr size_t kBlockEntries = 1024;
  static constexpr ssize_t kBlockBytes = kBlockEntries * sizeof(Entry);

  struct Bucket {
    /// Where its full blocks are in the file.
    std::vector<int64_t> blocks;
    std::vector<Entry> rest;
  };

  Status Spill(Bucket& bucket) {
    if (file_.get() < 0) {
      ARROW_RETURN_NOT_OK(MakePrivateFolder(folder_));
      ARROW_ASSIGN_OR_RAISE(file_, OpenNamelessFile(folder_));
    }
    ARROW_RETURN_NOT_OK(
        At(WriteAll(file_.get(), {reinterpret_cast<const char*>(bucket.rest.data()), kBlockBytes}),
           "keeping the rows' hashes in ", Quote(folder_.string())));
    bucket.blocks.push_back(std::exchange(file_size_, file_size_ + kBlockBytes));
    bucket.rest.clear();
    return Status::OK();
  }

  fs::path folder_;
  std::array<Bucket, kCount> buckets_;
  UniqueFd file_;
  int64_t file_size_ = 0;
};

}  // namespace headrace
