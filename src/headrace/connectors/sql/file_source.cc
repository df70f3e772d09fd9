#include "headrace/connectors/sql/file_source.h"

#include "headrace/core/text.h"

namespace headrace::sql {

Result<Json> FileSource::ConfigSchema() {
  return ParseJson(R"({
    "type": "object",
    "required": ["path"],
    "additionalProperties": false,
    "properties": {
      "path": {"type": "string", "minLength": 1, "description": "The database file."},
      "query": {"type": "string", "description": "Read this SELECT in place of the tables."},
      "name": {"type": "string", "minLength": 1, "default": "query", "description": "The query's stream."}
    }
  })");
}

Status FileSource::Configure(std::shared_ptr<Settings> settings) {
  config_ = settings->Current();
  path_ = ResolvePath(context_.base_folder, StringMember(config_, "path"));
  return context_.permissions.CheckPath(path_);
}

Result<std::unique_ptr<FileSource::File>> FileSource::OpenExisting() const {
  ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(path_));
  if (!exists) return ConfigError("there is no file ", Quote(path_.string()));
  return Open(path_, context_);
}

Result<Catalog> FileSource::Discover() {
  ARROW_ASSIGN_OR_RAISE(const auto file, OpenExisting());
  const std::string query = StringMember(config_, "query");
  if (query.empty()) {
    ARROW_ASSIGN_OR_RAISE(Catalog tables, file->Tables());
    for (StreamInfo& table : tables) {
      table.home = SchemaLocation(path_, table.id.name_space.value_or("main"), "main");
    }
    return tables;
  }
  const Result<StreamInfo> stream =
      file->Describe({StringMember(config_, "name")}, QueryRelation(query));
  if (!stream.ok()) return ConfigError("'query': ", stream.status().message());
  return Catalog{*stream};
}

Status FileSource::Read(const ReadRequest& request, EventSink& out) {
  ARROW_ASSIGN_OR_RAISE(const auto file, OpenExisting());
  ARROW_RETURN_NOT_OK(file->connection().Execute("BEGIN"));
  return ReadStreams(*file, request, out, *context_.log);
}

}  // namespace headrace::sql
