#include "headrace/connectors/remote/unzip.h"

#include <fcntl.h>
#include <unistd.h>
#include <zip.h>

#include <memory>

namespace headrace::remote {

Status UnzipInPlace(const fs::path& file, const std::stop_token& stop) {
  ARROW_ASSIGN_OR_RAISE(const UniqueFd packed, OpenFile(file, O_RDONLY));
  std::string piece(4, '\0');
  if (::read(packed.get(), piece.data(), piece.size()) < 0 || piece != "PK\3\4")
    return Status::OK();

  const std::unique_ptr<zip_t, decltype(&zip_discard)> archive(
      zip_open(file.c_str(), ZIP_RDONLY, nullptr), &zip_discard);
  if (!archive) return DataError("its zip archive is cut short or damaged");
  if (const int64_t count = zip_get_num_entries(archive.get(), 0); count != 1)
    return DataError("it is a zip archive of ", count, " files. Leave it out of 'patterns'.");
  const std::unique_ptr<zip_file_t, decltype(&zip_fclose)> entry(
      zip_fopen_index(archive.get(), 0, 0), &zip_fclose);
  if (!entry) return DataError("its zip archive cannot be read: ", zip_strerror(archive.get()));

  ARROW_RETURN_NOT_OK(RemoveTree(file));
  ARROW_ASSIGN_OR_RAISE(const UniqueFd out, OpenFile(file, O_WRONLY | O_CREAT | O_EXCL));
  for (piece.resize(size_t{1} << 20); !stop.stop_requested();) {
    const int64_t count = zip_fread(entry.get(), piece.data(), piece.size());
    if (count == 0) return Status::OK();
    if (count < 0) return DataError("its zip archive is damaged: ", zip_file_strerror(entry.get()));
    ARROW_RETURN_NOT_OK(WriteAll(out.get(), {piece.data(), static_cast<size_t>(count)}));
  }
  return Interrupted();
}

}  // namespace headrace::remote
