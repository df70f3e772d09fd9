#include "headrace/process/uv.h"

#include <algorithm>
#include <set>

#include "headrace/base/text.h"
#include "headrace/process/child.h"
#include "headrace/process/pip.h"
#include "headrace/process/site_packages.h"
#include "headrace/process/uv_options.h"

namespace headrace {
namespace {

/// Prints the folder of the setuptools that `python -m venv` would install, if it would.
constexpr const char* kFindSetuptools = R"(
import os, sys, sysconfig
bundled = os.path.join(os.path.dirname(os.__file__), "ensurepip", "_bundled")
for folder in (sysconfig.get_config_var("WHEEL_PKG_DIR"), bundled):
    names = os.listdir(folder) if folder and os.path.isdir(folder) else []
    if sys.version_info < (3, 12) and any(name.startswith("setuptools-") for name in names):
        print(folder)
        break
)";

/// Conditions on Python's version, such as `>=3.10` and `<3.13`.
using PythonNeeds = std::set<std::string>;

void AddPythonNeeds(const fs::path& package, PythonNeeds& needs) {
  for (const std::string& value : PackageField(package, "Requires-Python")) {
    for (const std::string& clause : Split(ReplaceAll(value, " ", ""), ',')) {
      // uv would take anything else for the name of a program.
      const bool plain = clause.find_first_of("<>=!~") == 0 &&
                         clause.find_first_not_of("<>=!~.*0123456789") == std::string::npos;
      const bool may_have_star = clause.starts_with("==") || clause.starts_with("!=");
      if (plain) needs.insert(may_have_star ? clause : ReplaceAll(clause, ".*", ""));
    }
  }
}

std::string Spelled(const PythonNeeds& needs) { return Join({needs.begin(), needs.end()}, ","); }

/// pyenv has only a shim on PATH, which fails unless its version is selected.
std::string PathWithPyenv() {
  std::string path = EnvironmentVariable("PATH");
  const fs::path root = ResolvePath("/", EnvironmentVariable("PYENV_ROOT", "~/.pyenv"));
  for (const fs::path& version : ListFolder(root / "versions").ValueOr(std::vector<fs::path>())) {
    path += ":" + (version / "bin").string();
  }
  return path;
}

std::string PackageName(const fs::path& package) {
  return RequirementName(Join(PackageField(package, "Name"), ""));
}

/// Of the packages that came from a path or a URL, the one that no other of those depends on.
fs::path RootOfDirectPackages(std::vector<fs::path> packages) {
  std::erase_if(packages, [](const fs::path& package) {
    return !Exists(package / "direct_url.json").ValueOr(false);
  });
  std::set<std::string> needed;
  for (const fs::path& package : packages) {
    for (const std::string& dependency : PackageField(package, "Requires-Dist")) {
      // An extra may name the package itself.
      if (RequirementName(dependency) != PackageName(package))
        needed.insert(RequirementName(dependency));
    }
  }
  std::erase_if(packages, [&](const fs::path& one) { return needed.contains(PackageName(one)); });
  return packages.size() == 1 ? packages[0] : fs::path();
}

class UvInstall {
 public:
  UvInstall(fs::path uv, std::string requirement, fs::path venv, fs::path scratch,
            UvOptions options, const ConnectorContext& context)
      : uv_(std::move(uv)),
        requirement_(std::move(requirement)),
        venv_(std::move(venv)),
        scratch_(std::move(scratch)),
        options_(std::move(options)),
        context_(context) {}

  Status Perform(std::string& python) {
    // In a private file, because a URL may hold a token and every user can read a command line.
    ARROW_RETURN_NOT_OK(WriteFile(scratch_ / "requirements.txt",
                                  options_.requirement_lines + requirement_ + "\n", kPrivateFile));
    ARROW_RETURN_NOT_OK(MakeVirtualenv(python));
    ARROW_ASSIGN_OR_RAISE(PythonNeeds needs, PreviewNeeds());
    ARROW_RETURN_NOT_OK(SwitchPython(needs, python));
    // uv overlooks upper bounds on Python, and only now shows those of the dependencies. Each round
    // rules out one more interpreter.
    for (bool switched = true; switched;) {
      ARROW_RETURN_NOT_OK(SeedSetuptools());
      ARROW_RETURN_NOT_OK(Run(InstallCommand()));
      ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> packages, InstalledPackages(venv_));
      for (const fs::path& package : packages) AddPythonNeeds(package, needs);
      ARROW_ASSIGN_OR_RAISE(switched, SwitchPython(needs, python));
    }
    return MarkRequested();
  }

 private:
  Command Uv(std::vector<std::string> arguments) const {
    // A cache that outlived the install would share its files with other virtualenvs by hard links,
    // and would give an old build of a folder or wheel whose name has stayed.
    Command command{
        .words = {uv_, "--no-config", "--no-python-downloads", "--cache-dir", scratch_ / "cache"},
        .folder = context_.base_folder,
        .environment = VirtualenvIsolation()};
    std::ranges::move(arguments, std::back_inserter(command.words));
    command.environment.insert(options_.environment.begin(), options_.environment.end());
    // Packages are to come from the same place whichever program installs them.
    for (const std::string& name : VariableNames()) {
      if (name.starts_with("UV_") && !name.starts_with("UV_CONCURRENT_") &&
          name != "UV_PYTHON_INSTALL_DIR") {
        command.withheld.insert(name);
      }
    }
    return command;
  }

  Command InstallCommand() const {
    Command command = Uv({"pip", "install", "--python", venv_ / "bin/python", "--no-sources", "-r",
                          scratch_ / "requirements.txt"});
    std::ranges::copy(options_.flags, std::back_inserter(command.words));
    return command;
  }

  Status Run(const Command& command) const {
    const Status ran = RunToEnd(command, *context_.log, context_.stop);
    if (ran.ok() || ran.IsCancelled()) return ran;
    // Its own words are in the log's detail. If the cause is not uv, pip is about to give it.
    return Status::ExecutionError("uv failed");
  }

  /// What the command prints, or nothing if it fails.
  Result<std::string> Ask(const Command& command) const {
    ARROW_ASSIGN_OR_RAISE(const auto child,
                          Child::Start(command, Limits(), *context_.log, context_.stop));
    ARROW_ASSIGN_OR_RAISE(const std::string answer, child->ReadAll(size_t{1} << 20));
    ARROW_ASSIGN_OR_RAISE(const ExitStatus exit, child->Wait());
    return exit.success() ? std::string(Trim(answer)) : "";
  }

  Status MakeVirtualenv(const std::string& python) const {
    // Given a bare name, uv would look in more places than PATH.
    ARROW_ASSIGN_OR_RAISE(const fs::path program, FindProgram(python, context_.base_folder));
    ARROW_RETURN_NOT_OK(RemoveTree(venv_));
    return Run(Uv({"venv", "--no-project", "--python", program, venv_}));
  }

  /// Those of the package alone, before its dependencies are built for a Python that is wrong. With
  /// a Python from the far future, uv gives the newest release and not the last one for ours.
  Result<PythonNeeds> PreviewNeeds() const {
    const fs::path preview = scratch_ / "preview";
    Command command = InstallCommand();
    command.words.insert(command.words.end(),
                         {"--no-deps", "--python-version=3.99", "--target", preview});
    // It fails for a package whose wheels are each for one Python.
    if (Status ran = Run(command); ran.IsCancelled()) return ran;
    PythonNeeds needs;
    ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> entries, ListFolder(preview));
    for (const fs::path& entry : entries) {
      if (entry.extension() == ".dist-info") AddPythonNeeds(entry, needs);
    }
    return needs;
  }

  /// Makes the virtualenv anew if its Python does not meet `needs`, and tells whether it did.
  Result<bool> SwitchPython(const PythonNeeds& needs, std::string& python) {
    if (needs.empty()) return false;
    // uv tries the active virtualenv first.
    Command keep = Uv({"python", "find", "--no-project", Spelled(needs)});
    keep.folder = "/";
    keep.environment["VIRTUAL_ENV"] = venv_;
    ARROW_ASSIGN_OR_RAISE(const fs::path first, Ask(keep));
    std::error_code ignored;
    if (fs::equivalent(first.parent_path(), venv_ / "bin", ignored)) return false;

    const std::string problem = Concat("the package needs Python ", Spelled(needs));
    if (!EnvironmentVariable("HEADRACE_PYTHON").empty())
      return ConfigError(problem, ", which HEADRACE_PYTHON is not");
    Command search = Uv({"python", "find", "--no-project", "--system", "cpython" + Spelled(needs)});
    search.folder = "/";
    search.environment["PATH"] = PathWithPyenv();
    ARROW_ASSIGN_OR_RAISE(const std::string other, Ask(search));
    if (other.empty() || !tried_.insert(other).second) {
      return ConfigError(problem, ", which is not installed. With that on PATH, or from ",
                         "'uv python install', Headrace would use it");
    }
    context_.log->Info("Using ", other, ", because ", problem);
    python = other;
    ARROW_RETURN_NOT_OK(MakeVirtualenv(python));
    return true;
  }

  /// Older connectors import `pkg_resources` without asking for it, since every virtualenv had it.
  Status SeedSetuptools() const {
    const fs::path python = venv_ / "bin/python";
    ARROW_ASSIGN_OR_RAISE(const std::string folder,
                          Ask({.words = {python, "-I", "-c", kFindSetuptools}, .folder = "/"}));
    if (folder.empty()) return Status::OK();
    return Run(Uv({"pip", "install", "--python", python, "--no-index", "--no-deps", "--find-links",
                   folder, "setuptools"}));
  }

  /// uv marks every package as requested, where pip marks only the one.
  Status MarkRequested() const {
    ARROW_ASSIGN_OR_RAISE(const std::vector<fs::path> packages, InstalledPackages(venv_));
    const auto named = std::ranges::find(packages, RequirementName(requirement_), PackageName);
    const fs::path requested = named != packages.end() ? *named : RootOfDirectPackages(packages);
    if (requested.empty()) return Status::Invalid("uv does not tell which package was asked for");
    for (const fs::path& package : packages) {
      if (package != requested) ARROW_RETURN_NOT_OK(RemoveTree(package / "REQUESTED"));
    }
    return WriteFile(requested / "REQUESTED", "", kOrdinaryFile);
  }

  fs::path uv_;
  std::string requirement_;
  fs::path venv_;
  fs::path scratch_;
  UvOptions options_;
  const ConnectorContext& context_;
  std::set<std::string> tried_;
};

}  // namespace

Result<fs::path> FindUv(const Installation& installation) {
  constexpr const char* kVariable = "HEADRACE_UV";
  const std::string chosen = EnvironmentVariable(kVariable);
  if (chosen == "off") return fs::path();
  if (!chosen.empty()) return At(FindProgram(chosen, "."), kVariable);
  if (!installation.command_folder.empty()) {
    Result<fs::path> own = FindProgram(installation.command_folder / "uv", ".");
    if (own.ok()) return own;
  }
  return FindProgram("uv", ".").ValueOr(fs::path());
}

Status InstallWithUv(const fs::path& uv, const std::string& requirement, const fs::path& venv,
                     const fs::path& scratch, std::string& python,
                     const ConnectorContext& context) {
  ARROW_ASSIGN_OR_RAISE(const PipSettings settings, ReadPipSettings(context.base_folder));
  for (const auto& [name, value] : settings) {
    for (const std::string& word : Split(ReplaceAll(value, "\n", " "), ' '))
      context.log->AddSecret(UrlCredentials(word));
  }
  ARROW_ASSIGN_OR_RAISE(UvOptions options, UvOptions::From(settings, context.base_folder));
  return UvInstall(uv, requirement, venv, scratch, std::move(options), context).Perform(python);
}

}  // namespace headrace
