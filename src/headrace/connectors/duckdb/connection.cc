#include "headrace/connectors/duckdb/connection.h"

#include <arrow/c/bridge.h>
#include <arrow/c/helpers.h>
#include <arrow/record_batch.h>
#include <arrow/type.h>

#include "headrace/core/names.h"

namespace headrace::duckdb {
namespace {

constexpr uint32_t kInlineBytes = 12;

void ReadTextColumns(const Api& api, Api::Handle chunk, std::vector<Connection::Row>& rows) {
  for (uint64_t row = 0; row < api.data_chunk_get_size(chunk); ++row) {
    Connection::Row& values = rows.emplace_back(api.data_chunk_get_column_count(chunk));
    for (size_t column = 0; column < values.size(); ++column) {
      Api::Handle vector = api.data_chunk_get_vector(chunk, column);
      const uint64_t* validity = api.vector_get_validity(vector);
      if (validity != nullptr && (validity[row / 64] >> (row % 64) & 1) == 0) continue;
      const Api::String& text = static_cast<const Api::String*>(api.vector_get_data(vector))[row];
      const char* in_place = reinterpret_cast<const char*>(&text) + sizeof text.length;
      values[column].assign(text.length <= kInlineBytes ? in_place : text.pointer, text.length);
    }
  }
}

}  // namespace

std::string TableName::Sql() const {
  return SqlName(catalog) + "." + SqlName(schema) + "." + SqlName(table);
}

Result<std::unique_ptr<Connection>> Connection::Open(const std::string& library,
                                                     std::map<std::string, std::string> options) {
  ARROW_ASSIGN_OR_RAISE(const Api* api, LoadApi(library));
  options["autoinstall_known_extensions"] = "false";
  Owned config(api->destroy_config);
  if (api->create_config(config.out()) != 0) return Status::OutOfMemory("cannot start DuckDB");
  for (const auto& [name, value] : options) {
    if (api->set_config(config.get(), name.c_str(), value.c_str()) != 0) {
      return ConfigError("DuckDB does not accept the value of '", name, "'");
    }
  }
  std::unique_ptr<Connection> self(new Connection(*api));
  char* error = nullptr;
  if (api->open_ext(nullptr, self->database_.out(), config.get(), &error) != 0) {
    const std::unique_ptr<char, void (*)(void*)> message(error, api->free);
    return Status::IOError("cannot start DuckDB: ", message ? message.get() : "");
  }
  if (api->connect(self->database_.get(), self->connection_.out()) != 0) {
    return Status::IOError("cannot connect to DuckDB");
  }
  // Casts between instants and other types would otherwise depend on the machine's zone.
  ARROW_RETURN_NOT_OK(self->Execute("SET TimeZone = 'UTC'"));
  return self;
}

Status Connection::Query(const std::string& sql, std::vector<Row>* rows) const {
  if (sql.find('\0') != std::string::npos) return ConfigError("a name contains a NUL character");
  Api::QueryResult result;
  const std::unique_ptr<Api::QueryResult, void (*)(Api::QueryResult*)> owner(&result,
                                                                             api_.destroy_result);
  if (api_.query(connection_.get(), sql.c_str(), &result) != 0) {
    return Status::ExecutionError(api_.result_error(&result));
  }
  while (rows != nullptr) {
    Owned chunk(api_.destroy_data_chunk);
    *chunk.out() = api_.fetch_chunk(result);
    if (chunk.get() == nullptr) break;
    ReadTextColumns(api_, chunk.get(), *rows);
  }
  return Status::OK();
}

Status Connection::Execute(const std::string& sql) const { return Query(sql, nullptr); }

Result<std::vector<Connection::Row>> Connection::Select(const std::string& sql) const {
  std::vector<Row> rows;
  ARROW_RETURN_NOT_OK(Query("SELECT COLUMNS(*)::VARCHAR FROM (" + sql + ")", &rows));
  return rows;
}

Result<bool> Connection::Any(const std::string& sql) const {
  ARROW_ASSIGN_OR_RAISE(const std::vector<Row> rows, Select("SELECT 1 FROM (" + sql + ") LIMIT 1"));
  return !rows.empty();
}

Status Connection::TakeError(Api::Handle error) const {
  if (error == nullptr) return Status::OK();
  Owned owner(api_.destroy_error_data);
  *owner.out() = error;
  const char* message = api_.error_data_message(error);
  return Status::ExecutionError(message != nullptr ? message : "DuckDB gave no reason");
}

Status Connection::Append(const TableName& table, const arrow::Schema& schema,
                          const std::function<Status(const BatchVisitor&)>& produce) const {
  ArrowSchema exported{};
  ARROW_RETURN_NOT_OK(arrow::ExportSchema(schema, &exported));
  Owned converted(api_.destroy_arrow_converted_schema);
  const Status understood =
      TakeError(api_.schema_from_arrow(connection_.get(), &exported, converted.out()));
  ArrowSchemaRelease(&exported);
  ARROW_RETURN_NOT_OK(understood);

  Owned appender(api_.appender_destroy);
  const auto check = [&](int state) {
    return state == 0 ? Status::OK() : TakeError(api_.appender_error_data(appender.get()));
  };
  ARROW_RETURN_NOT_OK(
      check(api_.appender_create_ext(connection_.get(), table.catalog.c_str(), table.schema.c_str(),
                                     table.table.c_str(), appender.out())));
  for (const auto& field : schema.fields()) {
    ARROW_RETURN_NOT_OK(check(api_.appender_add_column(appender.get(), field->name().c_str())));
  }
  // Chunk by chunk, because DuckDB's own scan of an Arrow stream can swallow the stream's errors.
  ARROW_RETURN_NOT_OK(produce([&](const BatchPtr& batch) {
    if (batch->num_rows() == 0) return Status::OK();
    ArrowArray array{};
    ARROW_RETURN_NOT_OK(arrow::ExportRecordBatch(*batch, &array));
    Owned chunk(api_.destroy_data_chunk);
    const Status made = TakeError(
        api_.data_chunk_from_arrow(connection_.get(), &array, converted.get(), chunk.out()));
    ArrowArrayRelease(&array);
    return made.ok() ? check(api_.append_data_chunk(appender.get(), chunk.get())) : made;
  }));
  return check(api_.appender_close(appender.get()));
}

}  // namespace headrace::duckdb
