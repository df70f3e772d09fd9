#include "headrace/connectors/files/listing.h"

#include <fnmatch.h>

#include <algorithm>
#include <map>
#include <span>

#include "headrace/connectors/files/files.h"
#include "headrace/core/columns.h"
#include "headrace/core/files.h"
#include "headrace/core/text.h"

namespace headrace::files {
namespace {

using Parts = std::span<const std::string>;

fs::path WithoutCompression(fs::path name) {
  const std::string extension = AsciiLower(name.extension().string());
  return extension == ".gz" || extension == ".zst" || extension == ".zstd"
             ? name.replace_extension()
             : name;
}

/// Tools keep their own files under such names: _SUCCESS, .DS_Store, and Excel's ~$ locks.
bool IsHidden(const std::string& name) {
  return name.starts_with('.') || name.starts_with('_') || name.starts_with("~$");
}

/// `**` stands for any number of folders.
bool Matches(Parts pattern, Parts path) {
  if (pattern.empty() || path.empty()) return pattern.empty() && path.empty();
  if (pattern[0] == "**") {
    return Matches(pattern.subspan(1), path) ||
           (!IsHidden(path[0]) &&
            (path.size() == 1 ? pattern.size() == 1 : Matches(pattern, path.subspan(1))));
  }
  const bool unasked = IsHidden(path[0]) && !IsHidden(pattern[0]);
  return !unasked && ::fnmatch(pattern[0].c_str(), path[0].c_str(), 0) == 0 &&
         Matches(pattern.subspan(1), path.subspan(1));
}

Result<FileSet> Glob(const Location& location, const std::string& root,
                     const std::vector<std::string>& pattern) {
  arrow::fs::FileSelector selector;
  selector.base_dir = root.empty() ? "/" : root;
  selector.recursive = pattern.size() > 1 || pattern[0] == "**";
  if (std::ranges::count(pattern, "**") == 0)
    selector.max_recursion = static_cast<int32_t>(pattern.size());
  FileSet set{.name = fs::path(root).filename(), .root = root + "/", .grows = true};
  ARROW_ASSIGN_OR_RAISE(set.files,
                        Location::Classify(location.file_system().GetFileInfo(selector)));
  std::erase_if(set.files, [&](const arrow::fs::FileInfo& file) {
    return !file.IsFile() || !Matches(pattern, Split(file.path().substr(set.root.size()), '/'));
  });
  std::ranges::sort(set.files, arrow::fs::FileInfo::ByPath());
  return set;
}

Result<bool> IsDestination(const Location& location, const std::string& folder) {
  if (folder.empty()) return false;
  ARROW_ASSIGN_OR_RAISE(
      const auto own,
      Location::Classify(location.file_system().GetFileInfo(Concat(folder, "/", kReservedPrefix))));
  return own.IsDirectory();
}

Result<std::vector<FileSet>> SetsInFolder(const Location& location, const std::string& format) {
  ARROW_ASSIGN_OR_RAISE(FileSet all, Glob(location, location.path(), {"**"}));
  ARROW_ASSIGN_OR_RAISE(const bool has_tables, IsDestination(location, location.path()));
  if (has_tables) {
    // A table is not hidden for having a name such as _migrations.
    ARROW_ASSIGN_OR_RAISE(const FileSet more, Glob(location, location.path(), {"_*", "**"}));
    std::ranges::copy_if(more.files, std::back_inserter(all.files), [&](const auto& file) {
      return !file.path().starts_with(Concat(all.root, kReservedPrefix, "/"));
    });
  }
  std::erase_if(all.files, [&](const arrow::fs::FileInfo& file) {
    const std::string own = FormatOfName(file.base_name());
    return own.empty() || (!format.empty() && own != format &&
                           !(own.starts_with("json") && format.starts_with("json")));
  });
  // A destination's files are renamed when it replaces or rewrites a table, and would all look new.
  ARROW_ASSIGN_OR_RAISE(const bool is_table,
                        IsDestination(location, fs::path(location.path()).parent_path()));
  all.grows = !is_table;
  if (!has_tables) return std::vector{std::move(all)};
  std::vector<FileSet> tables;
  for (const arrow::fs::FileInfo& file : all.files) {
    const std::string table = Split(file.path().substr(all.root.size()), '/')[0];
    if (tables.empty() || tables.back().name != table)
      tables.push_back({.name = table, .root = all.root});
    tables.back().files.push_back(file);
  }
  return tables;
}

}  // namespace

bool MatchesGlob(const std::string& pattern, const std::string& path) {
  return Matches(Split(pattern, '/'), Split(path, '/'));
}

std::string FormatOfName(const std::string& name) {
  static const std::map<std::string, std::string> kFormats = {
      {".csv", "csv"},     {".tsv", "tsv"},      {".tab", "tsv"},         {".json", "json"},
      {".jsonl", "jsonl"}, {".ndjson", "jsonl"}, {".parquet", "parquet"}, {".pq", "parquet"},
      {".arrow", "arrow"}, {".ipc", "arrow"},    {".arrows", "arrow"},    {".feather", "arrow"}};
  const auto found = kFormats.find(AsciiLower(WithoutCompression(name).extension().string()));
  return found == kFormats.end() ? "" : found->second;
}

Result<std::vector<FileSet>> ListFileSets(const Location& location, const std::string& format) {
  const std::string& path = location.path();
  ARROW_ASSIGN_OR_RAISE(const arrow::fs::FileInfo info,
                        Location::Classify(location.file_system().GetFileInfo(path)));
  if (info.IsDirectory()) return SetsInFolder(location, format);
  if (info.IsFile()) {
    return std::vector{FileSet{.name = WithoutCompression(info.base_name()).stem(),
                               .files = {info},
                               .root = info.dir_name() + "/"}};
  }
  // A folder that exists is no pattern, even if its name has brackets.
  for (size_t from = 0; path.find_first_of("*?[", from) != std::string::npos;) {
    const size_t wildcard = path.find_first_of("*?[", from);
    from = path.find('/', wildcard);
    if (from != std::string::npos &&
        location.file_system().GetFileInfo(path.substr(0, from)).ValueOr(info).IsDirectory())
      continue;
    const size_t root_end = path.rfind('/', wildcard);
    ARROW_ASSIGN_OR_RAISE(FileSet set, Glob(location, path.substr(0, root_end),
                                            Split(path.substr(root_end + 1), '/')));
    return std::vector{std::move(set)};
  }
  return ConfigError("there is no file or folder ", Quote(location.Describe()),
                     ". If a connector was meant, 'headrace connectors' lists them.");
}

}  // namespace headrace::files
