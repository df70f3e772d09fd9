#include "headrace/process/own_data.h"

#include "headrace/base/json/json.h"
#include "headrace/base/text.h"
#include "headrace/process/site_packages.h"

namespace headrace {
namespace {

/// Its arguments are the package's files by their relative names, the script, and the script's own.
constexpr const char* kOwnDataStarter = R"(
import sys
if sys.path[0] == "":
    del sys.path[0]
import builtins, io, json, os, runpy

def texts(value):
    if isinstance(value, (dict, list)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts(item)
    elif isinstance(value, str):
        yield os.path.normpath(value)

own, plain_open, named = json.loads(sys.argv[1]), io.open, set()
del sys.argv[:2]
if "--config" in sys.argv:
    with open(sys.argv[sys.argv.index("--config") + 1], "rb") as config:
        named = set(texts(json.load(config)))

def open_own(file, mode="r", *args, **kwargs):
    if isinstance(file, (str, os.PathLike)) and set(mode) <= set("rbt"):
        name = os.path.normpath(file)
        loads_manifest = "yaml_declarative_source" in sys._getframe(1).f_code.co_filename
        if name in own and (loads_manifest or name not in named):
            file = own[name]
    return plain_open(file, mode, *args, **kwargs)

builtins.open = io.open = open_own
runpy.run_path(sys.argv[0], run_name="__main__")
)";

/// The data files of the package that `metadata` describes, which have a namesake in `folder`.
Json ShadowedFiles(const fs::path& metadata, const fs::path& folder) {
  Json shadowed = Json::object();
  for (const std::string& line : Split(ReadFile(metadata / "RECORD").ValueOr(""), '\n')) {
    const std::string file = line.substr(0, line.find(','));
    const size_t slash = file.find('/');
    if (slash == std::string::npos || file.starts_with("..") || file.ends_with(".py") ||
        file.starts_with(metadata.filename().string())) {
      continue;
    }
    for (const std::string& name : {file, file.substr(slash + 1)}) {
      if (Exists(folder / name).ValueOr(false)) shadowed[name] = metadata.parent_path() / file;
    }
  }
  return shadowed;
}

}  // namespace

Status PreferOwnData(Command& command) {
  const fs::path script = command.words.at(0);
  ARROW_ASSIGN_OR_RAISE(const fs::path metadata,
                        RequestedPackage(script.parent_path().parent_path()));
  const Json shadowed = metadata.empty() ? Json() : ShadowedFiles(metadata, command.folder);
  if (shadowed.empty()) return Status::OK();
  command.words = {script.parent_path() / "python", "-c", kOwnDataStarter, Dump(shadowed), script};
  return Status::OK();
}

}  // namespace headrace
