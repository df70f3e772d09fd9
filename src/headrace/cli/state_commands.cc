#include <set>

#include "headrace/cli/commands.h"
#include "headrace/cli/table.h"
#include "headrace/codec/text_encoding.h"
#include "headrace/core/text.h"
#include "headrace/pipeline/pipeline_file.h"
#include "headrace/pipeline/planner.h"

namespace headrace::cli {
namespace {

constexpr size_t kMaxStateBytes = size_t{128} << 20;
constexpr int64_t kDefaultRuns = 20;

Result<Pipeline> OpenPipeline(const Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(PipelineSpec spec,
                        ReadPipelineFile(call.arguments.pipeline_file, call.log()));
  return Pipeline(std::move(spec), call.runtime);
}

/// The streams that `record` knows anything about.
std::vector<StreamId> StreamsOf(const SyncRecord& record) {
  std::set<StreamId> ids;
  for (const auto& [id, bookmarks] : record.position.streams) ids.insert(id);
  for (const auto& [id, table] : record.tables) ids.insert(id);
  return {ids.begin(), ids.end()};
}

Result<std::vector<StreamId>> Named(const std::vector<std::string>& names,
                                    const SyncRecord& record) {
  const std::vector<StreamId> known = StreamsOf(record);
  std::vector<StreamId> named;
  for (const std::string& name : names) {
    ARROW_ASSIGN_OR_RAISE(const auto matches, At(MatchStreams(name, known), "in the stored state"));
    for (const size_t index : matches) named.push_back(known[index]);
  }
  return named;
}

/// The stored position, or the part of it that `--stream` asks for.
Result<Position> StoredPosition(const Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(Pipeline pipeline, OpenPipeline(call));
  ARROW_ASSIGN_OR_RAISE(SyncRecord record, pipeline.ReadRecord());
  ARROW_ASSIGN_OR_RAISE(const std::vector<StreamId> named, Named(call.arguments.streams, record));
  std::erase_if(record.position.streams, [&](const auto& entry) {
    return !named.empty() && std::ranges::count(named, entry.first) == 0;
  });
  return std::move(record.position);
}

/// Built as text, because parsing the bookmarks could change their numbers.
std::string Exported(const Position& position) {
  return R"({"version":1,)" + position.ToJsonMembers() + "}\n";
}

}  // namespace

Status StateShow(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(const Position position, StoredPosition(call));
  TextTable table({"stream", "state"});
  if (position.shared) table.Add({"(all streams)", *position.shared});
  for (const auto& [id, bookmarks] : position.streams) {
    for (const auto& [partition, bookmark] : bookmarks) {
      table.Add({id.Qualified() + (partition > 0 ? Concat(" #", partition) : ""), bookmark});
    }
  }
  call.output =
      position.empty() ? "No state: the next run starts from the beginning.\n" : table.Render();
  if (call.arguments.json) call.output = Exported(position);
  return Status::OK();
}

Status StateExport(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(const Position position, StoredPosition(call));
  const std::string& file = call.arguments.state_file;
  if (file.empty() || file == "-") {
    call.output = Exported(position);
    return Status::OK();
  }
  ARROW_RETURN_NOT_OK(ReplaceFileDurably(file, Exported(position), kPrivateFile));
  call.Show({{"status", "succeeded"}}, "");
  return Status::OK();
}

Status StateImport(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(Pipeline pipeline, OpenPipeline(call));
  const std::string& file = call.arguments.state_file;
  const bool piped = file.empty() || file == "-";
  const Result<SyncRecord> imported =
      ReadTextFile(piped ? "/dev/stdin" : file, kMaxStateBytes, call.log())
          .Map([&](const std::string& text) {
            return SyncRecord::FromJson(text + " ", piped ? "standard input" : Quote(file));
          });
  if (!imported.ok()) {
    return ConfigError(imported.status().message(), "\nGive what 'headrace state export' writes.");
  }
  ARROW_ASSIGN_OR_RAISE(const auto named, Named(call.arguments.streams, *imported));
  if (!named.empty() && imported->position.shared) {
    return ConfigError("this state is shared by all streams, so import it without --stream");
  }
  ARROW_RETURN_NOT_OK(pipeline.EditRecord([&](SyncRecord& record) {
    if (named.empty()) record.position = imported->position;
    for (const StreamId& id : named) {
      record.position.streams.erase(id);
      const auto found = imported->position.streams.find(id);
      if (found != imported->position.streams.end()) record.position.streams.insert(*found);
    }
    record.source_fingerprint.clear();
    return Status::OK();
  }));
  call.Show({{"status", "succeeded"}}, "Imported the state. The next run resumes from it.\n");
  return Status::OK();
}

Status StateReset(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(Pipeline pipeline, OpenPipeline(call));
  ARROW_RETURN_NOT_OK(pipeline.EditRecord([&](SyncRecord& record) -> Status {
    ARROW_ASSIGN_OR_RAISE(const auto named, Named(call.arguments.streams, record));
    if (named.empty()) record.position = {};
    // A source may list streams in its state that this pipeline never loaded.
    std::vector<StreamId> loaded;
    for (const auto& [id, table] : record.tables) loaded.push_back(id);
    return record.position.Reset(named, loaded.empty() ? StreamsOf(record) : loaded);
  }));
  ARROW_ASSIGN_OR_RAISE(StateStore * state, pipeline.GetState());
  if (call.arguments.streams.empty()) ARROW_RETURN_NOT_OK(state->ForgetValues());
  call.Show({{"status", "succeeded"}},
            "Reset. The next run reads from the beginning and keeps the rows already loaded;\n"
            "to replace them instead, run with --full-refresh.\n");
  return Status::OK();
}

Status Runs(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(Pipeline pipeline, OpenPipeline(call));
  ARROW_ASSIGN_OR_RAISE(StateStore * state, pipeline.GetState());
  ARROW_ASSIGN_OR_RAISE(const auto runs, state->Runs(call.arguments.limit.value_or(kDefaultRuns)));
  Json entries = Json::array();
  TextTable table({"run>", "started", "status", "rows>", "time>", "error"});
  for (const RunRecord& run : runs) {
    Json entry = {{"id", run.id},
                  {"started_at", run.started_at},
                  {"finished_at", run.finished_at.empty() ? Json() : Json(run.finished_at)},
                  {"status", run.status}};
    const Json summary = ParseJson(run.summary).ValueOr(Json::object());
    entry.update(summary);
    const bool ended = summary.contains("rows");
    table.Add({std::to_string(run.id), run.started_at, run.status,
               ended ? FormatCount(summary["rows"]) : "",
               ended ? FormatSeconds(summary["seconds"]) : "",
               Clip(Split(StringMember(Member(summary, "error"), "message"), '\n')[0], 100)});
    entries.push_back(std::move(entry));
  }
  call.Show({{"runs", std::move(entries)}}, runs.empty() ? "No runs yet.\n" : table.Render());
  return Status::OK();
}

Status DeadLetters(Invocation& call) {
  ARROW_ASSIGN_OR_RAISE(Pipeline pipeline, OpenPipeline(call));
  ARROW_ASSIGN_OR_RAISE(StateStore * state, pipeline.GetState());
  const Arguments& arguments = call.arguments;
  std::vector<std::string> entries;
  TextTable table({"run>", "stream", "reason", "record"});
  int64_t count = 0;
  ARROW_RETURN_NOT_OK(state->ForEachDeadLetter([&](const DeadLetter& letter) {
    const bool wanted =
        arguments.streams.empty() || std::ranges::any_of(arguments.streams, [&](const auto& name) {
          return letter.stream == name || letter.stream.ends_with("." + name);
        });
    if (!wanted || ++count > arguments.limit.value_or(INT64_MAX)) return;
    if (!arguments.json) {
      table.Add({std::to_string(letter.run), letter.stream, letter.record.reason,
                 Clip(letter.record.json, 200)});
      return;
    }
    // As text, because parsing the record could change the very value that was rejected.
    entries.push_back(
        Concat("\n", R"({"run":)", letter.run, R"(,"stream":)", JsonString(letter.stream),
               R"(,"failed_at":)", JsonString(letter.failed_at), R"(,"reason":)",
               JsonString(letter.record.reason), R"(,"record":)", letter.record.json, "}"));
  }));
  call.output = count == 0 ? "No dead letters.\n" : table.Render();
  if (arguments.json) call.output = R"({"dead_letters":[)" + Join(entries, ",") + "]}\n";
  return Status::OK();
}

}  // namespace headrace::cli
