#include "headrace/protocols/bundlebase/runtime.h"

#include <algorithm>
#include <array>

#include "headrace/core/text.h"
#include "headrace/protocols/bundlebase/native.h"
#include "headrace/protocols/bundlebase/subprocess.h"

namespace headrace::bundlebase {
namespace {

/// A symbol after the path names a function, and means nothing to a connector.
std::string LibraryPath(const std::string& entrypoint) {
  const size_t colon = entrypoint.rfind(':');
  const bool has_symbol =
      colon != std::string::npos && entrypoint.find_first_of("./", colon) == std::string::npos;
  return has_symbol ? entrypoint.substr(0, colon) : entrypoint;
}

Result<Program> FindSubprocess(const Reference& reference, const ConnectorContext& context) {
  const std::string line = reference.runtime == "ipc"
                               ? reference.entrypoint
                               : reference.runtime + ":" + reference.entrypoint;
  if (line.starts_with("java:")) return Program::Find("java -jar " + line.substr(5), context);
  if (line.starts_with("python:")) return Program::Find("python " + line.substr(7), context);
  return Program::Find(line, context);
}

}  // namespace

std::optional<Reference> Reference::Parse(std::string_view use) {
  static constexpr std::array kRuntimes = {"ipc", "java", "docker", "ffi", "lib", "python"};
  const size_t separator = use.find("::");
  const std::string runtime(use.substr(0, separator));
  if (separator == std::string_view::npos || std::ranges::count(kRuntimes, runtime) == 0)
    return std::nullopt;
  return Reference{runtime == "lib" ? "ffi" : runtime, std::string(use.substr(separator + 2))};
}

std::string Reference::Label() const {
  if (is_object()) return entrypoint;
  if (runtime == "python") return AsciiLower(entrypoint.substr(entrypoint.rfind(':') + 1));
  if (runtime == "docker") return EntrypointLabel("docker:" + entrypoint);
  if (IsPackaged(entrypoint)) return EntrypointLabel(entrypoint);
  if (runtime == "ffi") {
    const std::string stem = Split(fs::path(LibraryPath(entrypoint)).filename().string(), '.')[0];
    return stem.starts_with("lib") && stem.size() > 3 ? stem.substr(3) : stem;
  }
  const std::vector<std::string> words =
      SplitCommandLine(entrypoint).ValueOr(std::vector<std::string>(1));
  const auto script = std::ranges::find_if(words, [](const std::string& word) {
    static constexpr std::array kScripts = {".py", ".js", ".mjs", ".ts", ".rb", ".sh", ".jar"};
    return std::ranges::count(kScripts, fs::path(word).extension()) > 0;
  });
  const std::string stem = fs::path(script != words.end() ? *script : words[0]).stem();
  return stem.substr(stem.rfind(':') + 1);
}

Result<std::unique_ptr<Provider>> Reference::Start(const Host& host,
                                                   const ConnectorContext& context,
                                                   const std::stop_token& stop) const {
  if (runtime == "ffi")
    return LoadLibrary(ResolvePath(context.base_folder, LibraryPath(entrypoint))).Map(AsProvider);
  if (runtime != "python") {
    ARROW_ASSIGN_OR_RAISE(Program program, FindSubprocess(*this, context));
    return StartSubprocess(std::move(program), context, stop);
  }
  if (!host.open_python) {
    return ConfigError(
        "python:: needs the 'headrace' command of the Python package. This one has no ",
        "interpreter, so start the connector by ipc:: instead.");
  }
  const auto opened = Guarded([&]() -> Result<NativeConnector> {
    return host.open_python(entrypoint, context.base_folder);
  });
  if (!opened.ok())
    return ConfigError("cannot load ", Quote(entrypoint), ": ", opened.status().message());
  return AsProvider(*opened);
}

}  // namespace headrace::bundlebase
