#pragma once

#include "headrace/bundle/workspace.h"

namespace headrace::bundle {

/// A pack's blocks as one table, whose columns are added and widened as a destination's are.
class PackTable {
 public:
  /// `space` must outlive it.
  static Result<PackTable> Of(const std::string& pack, const Workspace& space);

  /// As SQL knows them, where two cannot differ only in case. None if it has never had data.
  const std::vector<std::string>& columns() const { return columns_; }

  /// A query for its rows. A block that is elsewhere, or has narrower types, is copied to
  /// `scratch`.
  Result<std::string> Sql(const ScratchFolder& scratch) const;
  /// A query with its columns and no rows, which reads no block.
  Result<std::string> EmptySql(const ScratchFolder& scratch) const;

 private:
  PackTable(const Workspace& space, std::vector<const Block*> blocks)
      : space_(&space), blocks_(std::move(blocks)) {}

  bool NeedsWidening(const arrow::Schema& schema) const;
  Result<fs::path> Copy(const Block& block, const ScratchFolder& scratch) const;
  Status ReadInPlace(const Block& block, const RowsSink& send) const;
  std::string ScanSql(const std::vector<std::string>& files, const arrow::Schema& schema) const;

  const Workspace* space_;
  std::vector<const Block*> blocks_;
  /// The blocks' own, by object.
  std::map<std::string, SchemaPtr> schemas_;
  SchemaPtr schema_;
  std::vector<std::string> columns_;
};

/// Adds `wanted` to `names`, with a number if SQL could not tell it from one that is there.
void AddDistinctName(const std::string& wanted, std::vector<std::string>& names,
                     std::set<std::string>& keys);

}  // namespace headrace::bundle
