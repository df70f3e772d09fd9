#include "headrace/process/site_packages.h"

#include <sys/stat.h>

#include "headrace/base/json/json.h"
#include "headrace/base/sha256.h"
#include "headrace/base/text.h"

namespace headrace {
namespace {

Result<std::vector<fs::path>> SitePackagesEntries(const fs::path& venv) {
  std::vector<fs::path> all;
  ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> versions, ListFolder(venv / "lib"));
  for (const fs::path& version : versions) {
    ARROW_ASSIGN_OR_RAISE(const auto entries, ListFolder(version / "site-packages"));
    all.insert(all.end(), entries.begin(), entries.end());
  }
  return all;
}

bool IsEditable(const fs::path& entry) {
  if (entry.extension() == ".egg-link") return true;
  if (entry.extension() != ".dist-info") return false;
  const Json origin = ParseJson(ReadFile(entry / "direct_url.json").ValueOr("{}")).ValueOr(Json());
  return Member(Member(origin, "dir_info"), "editable") == true;
}

std::string FileStamp(const fs::path& path) {
  struct stat about{};
  if (::stat(path.c_str(), &about) != 0) return path.string() + "\n";
  return Concat(path.string(), " ", about.st_size, " ", about.st_mtim.tv_sec, ".",
                about.st_mtim.tv_nsec, "\n");
}

}  // namespace

Result<std::vector<fs::path>> InstalledPackages(const fs::path& venv) {
  ARROW_ASSIGN_OR_RAISE(std::vector<fs::path> entries, SitePackagesEntries(venv));
  std::erase_if(entries, [](const fs::path& entry) { return entry.extension() != ".dist-info"; });
  return entries;
}

Result<fs::path> RequestedPackage(const fs::path& venv) {
  ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> packages, InstalledPackages(venv));
  for (const fs::path& package : packages) {
    const std::string name = package.filename();
    if (!name.starts_with("pip-") && !name.starts_with("setuptools-") &&
        Exists(package / "REQUESTED").ValueOr(false)) {
      return package;
    }
  }
  return fs::path();
}

std::vector<std::string> PackageField(const fs::path& package, std::string_view field) {
  const std::string start = AsciiLower(field) + ":";
  std::vector<std::string> values;
  for (const std::string& line : Split(ReadFile(package / "METADATA").ValueOr(""), '\n')) {
    // The description follows.
    if (line.empty() || line == "\r") break;
    if (AsciiLower(line).starts_with(start)) values.emplace_back(Trim(line.substr(start.size())));
  }
  return values;
}

Result<std::string> VirtualenvStamp(const fs::path& venv) {
  ARROW_ASSIGN_OR_RAISE(const fs::path requested, RequestedPackage(venv));
  if (requested.empty()) return "";
  Sha256 stamp;
  stamp.Add(FileStamp(venv / "bin/python"));
  ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> entries, SitePackagesEntries(venv));
  for (const fs::path& entry : entries) {
    if (IsEditable(entry)) return "";
    if (entry.extension() == ".dist-info") stamp.Add(FileStamp(entry / "RECORD"));
    if (entry.extension() == ".egg-info" || entry.extension() == ".pth")
      stamp.Add(FileStamp(entry));
  }
  for (const std::string& line : Split(ReadFile(requested / "RECORD").ValueOr(""), '\n')) {
    const std::string file = line.substr(0, line.find(','));
    if (!file.empty() && !file.ends_with(".pyc"))
      stamp.Add(FileStamp(requested.parent_path() / file));
  }
  return stamp.Finish();
}

}  // namespace headrace
