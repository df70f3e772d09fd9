#include "headrace/bundle/reports.h"

namespace headrace::bundle {

std::string ShortId(const StoredCommit& commit) { return commit.id.substr(0, 12); }

Json HistoryRows(const std::vector<StoredCommit>& commits) {
  Json rows = Json::array();
  for (const StoredCommit& commit : commits) {
    Json& row = rows.emplace_back(Json{{"number", commit.number}, {"id", ShortId(commit)}});
    for (const char* key : {"timestamp", "author", "message"})
      row[key] = StringMember(commit.content, key);
    row["changes"] = ChangeRows(Member(commit.content, "changes"));
  }
  return rows;
}

Json ChangeRows(const Json& changes) {
  Json rows = Json::array();
  for (const Json& change : changes) {
    rows.push_back({{"id", StringMember(change, "id")},
                    {"description", StringMember(change, "description")},
                    {"operation_count", Member(change, "operations").size()}});
  }
  return rows;
}

Json CodeRows(const CodeList& stored, const CodeList& temporary) {
  Json rows = Json::array();
  for (const CodeList* list : {&stored, &temporary}) {
    for (const Code& code : list->entries()) {
      rows.push_back({{"name", code.name},
                      {"platform", code.platform},
                      {"from", code.Describe()},
                      {"temporary", list == &temporary},
                      {"sha256", code.artifact.substr(0, code.artifact.find('.'))}});
    }
  }
  return rows;
}

Json SourceRows(const State& state) {
  Json rows = Json::array();
  for (const SourceEntry& source : state.sources()) {
    if (!source.dropped) rows.emplace_back(Json{{"id", source.id}}).update(source.ToJson());
  }
  return rows;
}

Json LocationRows(const State& state) {
  Json rows = Json::array();
  for (const std::string& pack : state.Packs()) {
    for (const Block* block : state.BlocksOf(pack)) {
      rows.push_back({{"pack", pack},
                      {"source_id", block->source > 0 ? Json(block->source) : Json()},
                      {"location", block->location},
                      {"version", block->version},
                      {"rows", block->content.rows},
                      {"copied", block->content.url.empty()}});
    }
  }
  return rows;
}

}  // namespace headrace::bundle
