#pragma once

#include <optional>
#include <string>
#include <vector>

#include "headrace/core/destination.h"
#include "headrace/core/files.h"
#include "headrace/core/json.h"

namespace headrace::parquet_files {

/// Staged files that are to join a table, or to become all of it.
struct Publication {
  std::string table;
  std::vector<fs::path> files;
  bool replace = false;
};

/// A folder of tables, each a folder of numbered files, with commits that survive a crash.
///
/// A commit gathers its files, then writes one intent file: that rename is the commit point. Moving
/// the files into place comes after, and is repeated by whoever next finds the intent. See
/// docs/formats.md for the layout.
class TableFolder {
 public:
  TableFolder(fs::path root, std::string extension, std::string pipeline);

  const fs::path& root() const { return root_; }
  Result<Receipt> PeekReceipt() const;

  /// Refuses if the pipeline is running here. Otherwise takes it over and returns its receipt.
  Result<Receipt> Claim();
  /// After `Claim`: a private place on the same file system, cleared when this object goes.
  const fs::path& staging() const { return staging_path_; }

  /// The table's files that Headrace wrote, oldest first.
  Result<std::vector<fs::path>> Files(const std::string& table) const;
  /// Refuses a table that has data files of someone else's, which a replacement would delete.
  Status CheckReplaceable(const std::string& table) const;

  /// Keeps other pipelines from committing, and finishes any commit that a crash cut short.
  Result<FileLock> BeginCommit() const;
  Status Commit(const FileLock& commit_lock, const std::vector<Publication>& publications,
                const Receipt& receipt) const;

 private:
  fs::path RecordPath(const std::string& pipeline) const;
  Result<Json> ReadDocument(const fs::path& path) const;
  Json Record(const Receipt& receipt) const;
  std::optional<int64_t> PartNumber(const fs::path& file) const;
  Result<Json> Gather(const Publication& publication, const fs::path& batch) const;
  Status RollForward(const Json& intent) const;
  Status Publish(const fs::path& batch, const Json& change) const;

  fs::path root_;
  fs::path own_;
  std::string extension_;
  std::string pipeline_;
  /// Tells this session from earlier and later ones.
  std::string token_;
  std::optional<FileLock> session_lock_;
  std::optional<ScratchFolder> staging_;
  fs::path staging_path_;
};

}  // namespace headrace::parquet_files
