#include "headrace/connectors/parquet/folder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <iomanip>

#include "headrace/core/columns.h"
#include "headrace/core/text.h"

namespace headrace::parquet_files {
namespace {

constexpr int64_t kFormatVersion = 1;
constexpr std::string_view kPartPrefix = "part-";
constexpr int kPartDigits = 10;
constexpr std::string_view kIntentFile = "intent.json";
constexpr std::string_view kPublishFolder = "publish";
constexpr const char* kStagedSuffix = ".staged";

Receipt ReceiptIn(const Json& record) {
  const Json& epoch = Member(record, "epoch");
  return {.epoch = epoch.is_number_integer() ? epoch.get<int64_t>() : 0,
          .content = StringMember(record, "content")};
}

/// A name from an intent file must not lead out of the folder.
bool IsPlainName(const std::string& name) {
  return !name.empty() && !name.starts_with('.') && name.find('/') == std::string::npos;
}

Status RenameIfPresent(const fs::path& from, const fs::path& to) {
  ARROW_ASSIGN_OR_RAISE(const bool present, Exists(from));
  return present ? Rename(from, to) : Status::OK();
}

/// Puts the folder `fresh` where `table` is, and that one where `fresh` was.
Status Swap(const fs::path& fresh, const fs::path& table) {
  if (::renameat2(AT_FDCWD, fresh.c_str(), AT_FDCWD, table.c_str(), RENAME_EXCHANGE) == 0) {
    return Status::OK();
  }
  if (errno != ENOENT && errno != EINVAL && errno != ENOSYS) {
    return SystemError("cannot replace ", Quote(table.string()));
  }
  // A new table, or a file system that cannot exchange: there it is missing for an instant.
  ARROW_RETURN_NOT_OK(RenameIfPresent(table, fresh.string() + ".old"));
  return Rename(fresh, table);
}

/// Whoever could read the table must be able to read its replacement.
void CopyAccess(const fs::path& from, const fs::path& to) {
  struct stat status{};
  if (::stat(from.c_str(), &status) != 0) return;
  std::ignore = ::chown(to.c_str(), static_cast<uid_t>(-1), status.st_gid);
  ::chmod(to.c_str(), status.st_mode);
}

}  // namespace

TableFolder::TableFolder(fs::path root, std::string extension, std::string pipeline)
    : root_(std::move(root)),
      own_(root_ / kReservedPrefix),
      extension_(std::move(extension)),
      pipeline_(std::move(pipeline)),
      token_(RandomToken()) {}

fs::path TableFolder::RecordPath(const std::string& pipeline) const {
  return own_ / "pipelines" / Concat(Slug(pipeline), "-", StableHash(pipeline), ".state");
}

Result<Json> TableFolder::ReadDocument(const fs::path& path) const {
  ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(path));
  if (!exists) return Json();
  ARROW_ASSIGN_OR_RAISE(const std::string text, ReadFile(path));
  return ParseVersioned(text, kFormatVersion, Quote(path.string()));
}

Json TableFolder::Record(const Receipt& receipt) const {
  return {{"version", kFormatVersion},
          {"pipeline", pipeline_},
          {"owner", token_},
          {"epoch", receipt.epoch},
          {"content", receipt.content}};
}

Result<Receipt> TableFolder::PeekReceipt() const {
  ARROW_ASSIGN_OR_RAISE(const Json intent, ReadDocument(own_ / kIntentFile));
  const Json& pending = Member(intent, "record");
  if (Member(pending, "pipeline") == pipeline_) return ReceiptIn(pending);
  return ReadDocument(RecordPath(pipeline_)).Map(ReceiptIn);
}

Result<Receipt> TableFolder::Claim() {
  const fs::path record = RecordPath(pipeline_);
  ARROW_RETURN_NOT_OK(MakeFolder(record.parent_path()));
  ARROW_ASSIGN_OR_RAISE(session_lock_, FileLock::Try(record.string() + ".lock", kOrdinaryFile));
  if (!session_lock_) return AlreadyRunning();
  ARROW_ASSIGN_OR_RAISE(const FileLock lock, BeginCommit());
  ARROW_ASSIGN_OR_RAISE(Receipt receipt, PeekReceipt());
  ARROW_RETURN_NOT_OK(ReplaceFileDurably(record, Dump(Record(receipt)), kPrivateFile));
  ARROW_ASSIGN_OR_RAISE(ScratchFolder staging, ScratchFolder::Make(own_ / "staging", 0777));
  staging_path_ = staging_.emplace(std::move(staging)).path();
  return receipt;
}

std::optional<int64_t> TableFolder::PartNumber(const fs::path& file) const {
  const std::string stem = file.stem();
  if (file.extension() != extension_ || !stem.starts_with(kPartPrefix) ||
      stem.size() != kPartPrefix.size() + kPartDigits) {
    return std::nullopt;
  }
  return ParseInteger(stem.substr(kPartPrefix.size()));
}

Result<std::vector<fs::path>> TableFolder::Files(const std::string& table) const {
  ARROW_ASSIGN_OR_RAISE(std::vector<fs::path> files, ListFolder(root_ / table));
  std::erase_if(files, [this](const fs::path& file) { return !PartNumber(file); });
  return files;
}

Status TableFolder::CheckReplaceable(const std::string& table) const {
  ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> files, ListFolder(root_ / table));
  for (const fs::path& file : files) {
    if (file.extension() != extension_ || PartNumber(file)) continue;
    return ConfigError("replacing table ", Quote(table), " would delete ", Quote(file.string()),
                       ", which Headrace did not write. Move it away, or choose another 'table'.");
  }
  return Status::OK();
}

Result<FileLock> TableFolder::BeginCommit() const {
  ARROW_ASSIGN_OR_RAISE(FileLock lock, FileLock::Wait(own_ / "commit.lock", kOrdinaryFile));
  ARROW_ASSIGN_OR_RAISE(const Json intent, ReadDocument(own_ / kIntentFile));
  ARROW_RETURN_NOT_OK(intent.is_null() ? RemoveTree(own_ / kPublishFolder) : RollForward(intent));
  return lock;
}

Result<Json> TableFolder::Gather(const Publication& publication, const fs::path& batch) const {
  // Numbers go on across replacements, so a name in the table shows which commit it came from.
  ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> existing, Files(publication.table));
  int64_t number = existing.empty() ? 0 : PartNumber(existing.back()).value_or(0);
  ARROW_RETURN_NOT_OK(MakeFolder(batch));
  Json names = Json::array();
  for (const fs::path& file : publication.files) {
    const std::string name =
        Concat(kPartPrefix, std::setfill('0'), std::setw(kPartDigits), ++number, extension_);
    ARROW_RETURN_NOT_OK(Rename(file, batch / (name + kStagedSuffix)));
    names.push_back(name);
  }
  ARROW_RETURN_NOT_OK(SyncToDisk(batch));
  return Json{{"table", publication.table},
              {"replace", publication.replace || existing.empty()},
              {"files", std::move(names)}};
}

Status TableFolder::Commit(const FileLock& /*commit_lock*/,
                           const std::vector<Publication>& publications,
                           const Receipt& receipt) const {
  ARROW_ASSIGN_OR_RAISE(const Json stored, ReadDocument(RecordPath(pipeline_)));
  if (StringMember(stored, "owner") != token_) return Fenced();
  Json changes = Json::array();
  for (const Publication& publication : publications) {
    const fs::path batch = own_ / kPublishFolder / std::to_string(changes.size());
    ARROW_ASSIGN_OR_RAISE(Json change, Gather(publication, batch));
    changes.push_back(std::move(change));
  }
  const Json intent = {
      {"version", kFormatVersion}, {"record", Record(receipt)}, {"tables", changes}};
  ARROW_RETURN_NOT_OK(ReplaceFileDurably(own_ / kIntentFile, Dump(intent), kPrivateFile));
  return RollForward(intent);
}

Status TableFolder::RollForward(const Json& intent) const {
  int index = 0;
  for (const Json& change : Member(intent, "tables")) {
    ARROW_RETURN_NOT_OK(Publish(own_ / kPublishFolder / std::to_string(index++), change));
  }
  ARROW_RETURN_NOT_OK(SyncToDisk(root_));
  const Json& record = Member(intent, "record");
  ARROW_RETURN_NOT_OK(
      ReplaceFileDurably(RecordPath(StringMember(record, "pipeline")), Dump(record), kPrivateFile));
  // The intent must be gone for good before another commit's files can take these folders.
  ARROW_RETURN_NOT_OK(RemoveTree(own_ / kIntentFile));
  ARROW_RETURN_NOT_OK(SyncToDisk(own_));
  return RemoveTree(own_ / kPublishFolder);
}

Status TableFolder::Publish(const fs::path& batch, const Json& change) const {
  const std::string table_name = StringMember(change, "table");
  const std::vector<std::string> names = Strings(Member(change, "files"));
  if (!IsPlainName(table_name) || names.empty() || !std::ranges::all_of(names, IsPlainName)) {
    return DataError(Quote((own_ / kIntentFile).string()), " is damaged");
  }
  // A table that is a link to a folder elsewhere stays one.
  const fs::path table = ResolvePath(root_, "./" + table_name);
  const bool replace = Member(change, "replace") == true;
  if (!replace) ARROW_RETURN_NOT_OK(MakeFolder(table));
  for (const std::string& name : names) {
    ARROW_RETURN_NOT_OK(
        RenameIfPresent(batch / (name + kStagedSuffix), (replace ? batch : table) / name));
  }
  if (!replace) return SyncToDisk(table);

  ARROW_ASSIGN_OR_RAISE(const bool not_yet_swapped, Exists(batch / names[0]));
  if (not_yet_swapped) {
    CopyAccess(table, batch);
    ARROW_RETURN_NOT_OK(SyncToDisk(batch));
    ARROW_RETURN_NOT_OK(Swap(batch, table));
  }
  // What the user kept beside the table's files goes back beside the new ones.
  for (const fs::path& old : {batch, fs::path(batch.string() + ".old")}) {
    ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> entries, ListFolder(old));
    for (const fs::path& entry : entries) {
      if (!PartNumber(entry)) ARROW_RETURN_NOT_OK(Rename(entry, table / entry.filename()));
    }
  }
  ARROW_RETURN_NOT_OK(MakeFolder(table));
  return SyncToDisk(table);
}

}  // namespace headrace::parquet_files
