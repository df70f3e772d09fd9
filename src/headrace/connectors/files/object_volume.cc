#include <algorithm>
#include <mutex>

#include <arrow/buffer.h>
#include <arrow/io/file.h>

#include "headrace/connectors/files/volume.h"
#include "headrace/core/crash_point.h"

namespace headrace::files {
namespace {

Status CopyStream(arrow::io::InputStream& from, arrow::io::OutputStream& to) {
  constexpr int64_t kChunkBytes = int64_t{16} << 20;
  for (int64_t size = 1; size > 0;) {
    ARROW_ASSIGN_OR_RAISE(const auto chunk, from.Read(kChunkBytes));
    ARROW_RETURN_NOT_OK(to.Write(chunk));
    // Uploads would otherwise queue up in memory.
    ARROW_RETURN_NOT_OK(to.Flush());
    size = chunk->size();
  }
  return to.Close();
}

/// An object store writes and copies one object atomically, and does nothing else atomically.
class ObjectVolume final : public Volume {
 public:
  ObjectVolume(Location location, fs::path scratch)
      : location_(std::move(location)), scratch_(std::move(scratch)) {}

  bool has_locks() const override { return false; }
  Result<std::optional<FileLock>> Lock(const std::string& /*path*/, bool /*wait*/) override {
    return std::nullopt;
  }
  Result<ScratchFolder> MakeStaging() override { return ScratchFolder::Make(scratch_); }

  Result<std::optional<std::string>> Read(const std::string& path) override {
    return Location::Classify([&]() -> Result<std::optional<std::string>> {
      ARROW_ASSIGN_OR_RAISE(const arrow::fs::FileInfo info, store().GetFileInfo(Full(path)));
      if (!info.IsFile()) return std::nullopt;
      ARROW_ASSIGN_OR_RAISE(const auto input, store().OpenInputStream(info));
      ARROW_ASSIGN_OR_RAISE(const auto bytes, input->Read(info.size()));
      return bytes->ToString();
    }());
  }

  Status Write(const std::string& path, const std::string& bytes) override {
    ARROW_ASSIGN_OR_RAISE(const auto output,
                          Location::Classify(store().OpenOutputStream(Full(path))));
    const Status written = output->Write(bytes);
    return Location::Classify(written.ok() ? output->Close() : written & output->Abort());
  }

  Result<std::vector<std::string>> List(const std::string& folder) override {
    arrow::fs::FileSelector selector;
    selector.base_dir = Full(folder);
    selector.allow_not_found = true;
    ARROW_ASSIGN_OR_RAISE(const auto entries, Location::Classify(store().GetFileInfo(selector)));
    std::vector<std::string> names;
    for (const arrow::fs::FileInfo& entry : entries) names.push_back(entry.base_name());
    std::ranges::sort(names);
    return names;
  }

  Status RemoveFile(const std::string& path) override {
    return Location::Classify(store().DeleteFile(Full(path)));
  }

  Status RemoveFolder(const std::string& folder) override {
    return Location::Classify(store().DeleteDirContents(Full(folder), /*missing_dir_ok=*/true));
  }

  Status Take(const std::vector<fs::path>& files, const std::string& folder,
              const std::vector<std::string>& names) override {
    for (size_t i = 0; i < files.size(); ++i) {
      const std::string to = Full(folder + "/" + names[i] + kStagedSuffix);
      if (files[i].is_relative()) {
        ARROW_RETURN_NOT_OK(Location::Classify(store().CopyFile(Full(files[i]), to)));
        ARROW_RETURN_NOT_OK(RemoveFile(files[i]));
        continue;
      }
      ARROW_ASSIGN_OR_RAISE(const auto input, arrow::io::ReadableFile::Open(files[i]));
      ARROW_RETURN_NOT_OK(Location::Classify(Upload(*input, to)));
      ARROW_RETURN_NOT_OK(RemoveTree(files[i]));
    }
    return Status::OK();
  }

  Result<fs::path> Fetch(const std::string& path, const fs::path& spare) override {
    ARROW_ASSIGN_OR_RAISE(const auto input,
                          Location::Classify(store().OpenInputStream(Full(path))));
    ARROW_ASSIGN_OR_RAISE(const auto output, arrow::io::FileOutputStream::Open(spare));
    ARROW_RETURN_NOT_OK(Location::Classify(CopyStream(*input, *output)));
    return spare;
  }

  /// The new files come first, so that a reader in between sees rows twice rather than none.
  Status Publish(const Handover& handover) override {
    for (const std::string& name : handover.names) {
      ARROW_RETURN_NOT_OK(Location::Classify(store().CopyFile(
          Full(handover.from + "/" + name + kStagedSuffix), Full(handover.table + "/" + name))));
    }
    if (!handover.replace) return Status::OK();
    CrashPoint("store.copied");
    ARROW_ASSIGN_OR_RAISE(const std::vector<std::string> names, List(handover.table));
    for (const std::string& name : names) {
      if (handover.is_ours(name) && name < handover.names[0])
        ARROW_RETURN_NOT_OK(RemoveFile(handover.table + "/" + name));
    }
    return Status::OK();
  }

 private:
  /// Large files take turns, for memory's sake: the parts of each go up at once as it is.
  Status Upload(arrow::io::ReadableFile& input, const std::string& to) {
    constexpr int64_t kLargeBytes = 2 << 20;
    ARROW_ASSIGN_OR_RAISE(const int64_t size, input.GetSize());
    std::unique_lock turn(large_upload_, std::defer_lock);
    if (size > kLargeBytes) turn.lock();
    ARROW_ASSIGN_OR_RAISE(const auto output, store().OpenOutputStream(to));
    return CopyStream(input, *output);
  }

  arrow::fs::FileSystem& store() const { return location_.file_system(); }
  std::string Full(const std::string& path) const { return location_.path() + "/" + path; }

  Location location_;
  fs::path scratch_;
  std::mutex large_upload_;
};

}  // namespace

std::unique_ptr<Volume> MakeObjectVolume(Location location, fs::path scratch) {
  return std::make_unique<ObjectVolume>(std::move(location), std::move(scratch));
}

}  // namespace headrace::files
