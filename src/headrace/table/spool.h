#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <set>
#include <vector>

#include "headrace/base/files.h"
#include "headrace/table/evolution.h"

namespace headrace {

class Spool;

/// The memory and the overflow file that a session's spools share. The file has no name, so a crash
/// leaves nothing behind. Must outlive its spools; use them all from one thread, until they are
/// sealed.
class SpoolSpace {
 public:
  SpoolSpace(fs::path folder, int64_t memory_budget)
      : folder_(std::move(folder)), memory_budget_(memory_budget) {}

 private:
  friend class Spool;

  struct Extent {
    int64_t offset = 0;
    int64_t size = 0;
  };

  Status StayInBudget();
  Result<Extent> Store(const arrow::RecordBatch& batch);
  Result<BatchPtr> Load(const Extent& extent, const SchemaPtr& schema) const;
  void Free(const Extent& extent) const;

  fs::path folder_;
  int64_t memory_budget_;
  int64_t memory_bytes_ = 0;
  std::set<Spool*> spools_;
  UniqueFd file_;
  int64_t file_size_ = 0;
};

/// Any number of batches, kept in order until they can be written. Small ones are joined.
class Spool {
 public:
  explicit Spool(SpoolSpace& space);
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  ~Spool();

  Status Add(const BatchPtr& batch);
  /// It takes no more batches, and may go to another thread. Its memory is no longer in the budget.
  void Seal();
  Status ForEach(const BatchVisitor& visit) const;
  /// Null past the last. Adding to any spool of the space may renumber them.
  Result<BatchPtr> BatchAt(size_t index) const;
  void Clear();

  int64_t bytes() const { return total_bytes_; }
  /// What those batches take whose rows are larger than `row_bytes` on average.
  int64_t BytesInRowsOver(int64_t row_bytes) const;
  /// The distinct schemas of the batches, in order of first use.
  const std::vector<SchemaPtr>& schemas() const { return schemas_; }
  /// `schema`, which may be null, with the columns and types that these batches need.
  Result<SchemaPtr> WidenToHold(SchemaPtr schema) const;
  /// The last step of that, for a schema that is otherwise wide enough.
  Result<SchemaPtr> KeepIntegersExact(SchemaPtr schema) const;

 private:
  friend class SpoolSpace;

  struct Spilled {
    SchemaPtr schema;
    SpoolSpace::Extent extent;
    int64_t rows = 0;
  };

  Status ForEachInMemory(const BatchVisitor& visit) const;
  Result<bool> HasLargeIntegers(const std::string& column) const;
  Status Spill();
  void ReleaseMemory();
  SchemaPtr Intern(const SchemaPtr& schema);

  SpoolSpace& space_;
  std::vector<SchemaPtr> schemas_;
  std::vector<Spilled> spilled_;
  std::vector<BatchPtr> in_memory_;
  int64_t memory_bytes_ = 0;
  int64_t total_bytes_ = 0;
  bool sealed_ = false;
};

}  // namespace headrace
