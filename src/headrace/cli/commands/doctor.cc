#include "headrace/base/text.h"
#include "headrace/cli/commands/commands.h"
#include "headrace/cli/output/table.h"
#include "headrace/connectors/kafka/api.h"
#include "headrace/drivers/duckdb/api.h"
#include "headrace/process/child.h"
#include "headrace/process/sandbox.h"
#include "headrace/process/uv.h"
#include "headrace/protocols/rapidbyte/host/runtime.h"

namespace headrace::cli {
namespace {

struct Probe {
  std::string name;
  /// Empty: every run.
  std::string needed_for;
  /// What was found.
  std::function<Result<std::string>()> look;
};

Result<std::string> LookAtFolder(fs::path folder) {
  ARROW_RETURN_NOT_OK(At(CheckWritableFolder(folder), "set HEADRACE_HOME to a folder of yours"));
  const std::string name = folder.string();
  while (!Exists(folder).ValueOr(true)) folder = folder.parent_path();
  std::error_code ignored;
  return Concat(name, ", ", FormatSize(static_cast<int64_t>(fs::space(folder, ignored).available)),
                " free");
}

Result<std::string> AskPython(const ConnectorContext& context, const std::string& script,
                              const std::string& remedy) {
  const Command command{.words = {context.installation.python, "-c", script}, .folder = "/"};
  ARROW_ASSIGN_OR_RAISE(const auto child,
                        Child::Start(command, Limits(), *context.log, context.stop));
  ARROW_ASSIGN_OR_RAISE(const std::string answer, child->ReadAll(4096));
  ARROW_ASSIGN_OR_RAISE(const ExitStatus exit, child->Wait());
  if (!exit.success()) return ConfigError(remedy);
  return std::string(Trim(answer));
}

Result<std::string> Found(const Status& status, std::string what) {
  ARROW_RETURN_NOT_OK(status);
  return what;
}

std::vector<Probe> Probes(const ConnectorContext& context) {
  const Installation& found = context.installation;
  return {
      {"state folder", "", [&] { return LookAtFolder(found.state_folder); }},
      {"cache folder", "", [&] { return LookAtFolder(found.cache_folder); }},
      {"DuckDB", "duckdb, transform-sql and bundles",
       [&] { return Found(duckdb::LoadApi(found.duckdb_library).status(), found.duckdb_library); }},
      {"librdkafka", "kafka",
       [&] { return Found(kafka::LoadApi(found.kafka_library), found.kafka_library); }},
      {"Python", "pip: connectors",
       [&] {
         return AskPython(
             context,
             "import ensurepip, sys, venv; print(sys.version.split()[0], 'at', sys.executable)",
             "it cannot make virtualenvs. Install python3-venv, or set HEADRACE_PYTHON.");
       }},
      {"uv", "installing pip: connectors quickly",
       [&]() -> Result<std::string> {
         ARROW_ASSIGN_OR_RAISE(const fs::path uv, FindUv(found));
         if (uv.empty()) return ConfigError("it is not on PATH, or HEADRACE_UV is off.");
         return uv.string();
       }},
      {"WebAssembly", "Rapidbyte connectors",
       [] { return Found(rapidbyte::LoadRuntime().status(), "Wasmtime"); }},
      {"sandbox", "'permissions'",
       [&] {
         ConnectorContext confined = context;
         confined.permissions.hosts.emplace();
         return Found(Sandbox::CheckSupported(confined), "bubblewrap");
       }},
      {"containers", "docker: connectors",
       [&] {
         return Container::For("any", context).Map([](const Container& one) {
           return one.client.string();
         });
       }},
      {"Dask", "--cluster",
       [&] {
         return AskPython(
             context, "from importlib.metadata import version; print(version('distributed'))",
             "it is not installed. Run: " + found.python + " -m pip install distributed");
       }},
  };
}

Status Doctor(Invocation& call) {
  const ConnectorContext context = call.LoneContext();
  Json checks = Json::array();
  TextTable table({"check", "status", "found"});
  std::string remedies;
  Status outcome;
  call.started = true;
  for (const Probe& probe : Probes(context)) {
    const Result<std::string> found = probe.look();
    if (found.status().IsCancelled()) return found.status();
    const bool optional = !probe.needed_for.empty();
    const char* status = found.ok() ? "ok" : optional ? "unavailable" : "failed";
    const std::string detail = found.ok() ? *found : found.status().message();
    checks.push_back({{"name", probe.name}, {"status", status}, {"detail", detail}});
    table.Add({probe.name, status, found.ok() ? detail : ""});
    if (!optional) outcome &= At(found.status(), probe.name);
    if (found.ok() || !optional) continue;
    remedies += Concat("\n", probe.name, " is needed only for ", probe.needed_for, ": ",
                       Printable(detail, /*keep_newlines=*/true), "\n");
  }
  call.Show({{"status", StatusWord(outcome)},
             {"version", call.version},
             {"checks", std::move(checks)},
             {"error", ErrorJson(outcome, call.log())}},
            Concat("headrace ", call.version, "\n\n", table.Render(), remedies));
  return outcome;
}

}  // namespace

void DeclareDoctor(Syntax& program) {
  program.Add("doctor", "Show what works on this machine, and how to mend the rest", Doctor);
}

}  // namespace headrace::cli
