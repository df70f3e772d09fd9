#include "headrace/engine/sync_record.h"

#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr int64_t kFormatVersion = 1;

Result<SyncRecord> Parse(const RawJson& document) {
  SyncRecord record;
  ARROW_ASSIGN_OR_RAISE(record.position, Position::FromJson(document));
  for (const RawJson& entry : document["tables"].Elements()) {
    ARROW_ASSIGN_OR_RAISE(const StreamId id, ParseStreamId(entry));
    record.tables[id] = {.name = entry["table"].String().value_or(""),
                         .chosen = entry["chosen"].text() == "true",
                         .snapshot = entry["snapshot"].text() == "true",
                         .generation = ParseInteger(entry["generation"].text()).value_or(0),
                         .job = entry["job"].String().value_or("")};
    for (const RawJson& name : entry["required"].Elements()) {
      record.tables[id].required.push_back(name.String().value_or(""));
    }
  }
  record.source_fingerprint = document["source"].String().value_or("");
  return record;
}

}  // namespace

std::string SyncRecord::ToJson() const {
  std::vector<std::string> entries;
  entries.reserve(tables.size());
  for (const auto& [id, table] : tables) {
    entries.push_back(
        Concat("{", StreamIdMembers(id), R"(,"table":)", JsonString(table.name),
               table.chosen ? R"(,"chosen":true)" : "", table.snapshot ? R"(,"snapshot":true)" : "",
               table.generation == 0 ? "" : Concat(R"(,"generation":)", table.generation),
               table.required.empty() ? "" : R"(,"required":)" + Dump(table.required),
               table.job.empty() ? "" : R"(,"job":)" + JsonString(table.job), "}"));
  }
  return Concat(R"({"version":)", kFormatVersion, ",", position.ToJsonMembers(), R"(,"tables":[)",
                Join(entries, ","), R"(],"source":)", JsonString(source_fingerprint), "}");
}

Result<SyncRecord> SyncRecord::FromJson(std::string_view text, std::string_view what) {
  if (text.empty()) return SyncRecord();
  const RawJson document(text);
  const std::optional<int64_t> version = ParseInteger(document["version"].text());
  if (!version || document.text() != Trim(text)) {
    return DataError(what, " is damaged: it is not a JSON object with a 'version'");
  }
  ARROW_RETURN_NOT_OK(CheckFormatVersion(*version, kFormatVersion, what));
  return At(Parse(document), what, " is damaged");
}

}  // namespace headrace
