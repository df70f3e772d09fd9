#include "headrace/transforms/sql/query.h"

#include <arrow/api.h>

#include "headrace/connectors/duckdb/database.h"
#include "headrace/core/text.h"

namespace headrace::sql_transform {
namespace {

/// DuckDB gives its result in pieces of 2,048 rows, which are joined up to this size.
constexpr int64_t kOutputBytes = int64_t{2} << 20;

}  // namespace

Result<std::unique_ptr<Query>> Query::Open(const Translation& sql, const std::string& memory_limit,
                                           const ConnectorContext& context) {
  ARROW_RETURN_NOT_OK(MakePrivateFolder(context.installation.cache_folder));
  ARROW_ASSIGN_OR_RAISE(ScratchFolder scratch,
                        ScratchFolder::Make(context.installation.cache_folder / "sql"));
  std::unique_ptr<Query> self(new Query(sql.query, std::move(scratch), context.stop));
  ARROW_ASSIGN_OR_RAISE(
      self->connection_,
      duckdb::Connection::Open(context, {{"memory_limit", memory_limit},
                                         {"temp_directory", self->scratch_folder() / "spill"}}));
  ARROW_RETURN_NOT_OK(self->connection_->Execute(
      sql.setup + "SET enable_external_access = false; SET lock_configuration = true"));
  return self;
}

Status Query::Run(const SchemaPtr& schema, const Input& input, const Spool::Visitor& output) {
  const std::stop_callback interrupt(stop_, [this] { connection_->Interrupt(); });
  ARROW_RETURN_NOT_OK(Prepare(WithConcreteTypes(schema)));
  // Rows that are never committed cost least to add and to remove.
  ARROW_RETURN_NOT_OK(connection_->Execute("BEGIN"));
  Status status = Fill(input);
  if (status.ok()) status = Select(output);
  status &= connection_->Execute("ROLLBACK");
  return stop_.stop_requested() ? Interrupted() : status;
}

Status Query::Prepare(const SchemaPtr& schema) {
  if (schema_ && schema_->Equals(*schema)) return Status::OK();
  std::vector<std::string> columns;
  for (const auto& field : schema->fields()) {
    columns.push_back(SqlName(field->name()) + " " + duckdb::NativeType(*field->type()));
  }
  ARROW_RETURN_NOT_OK(
      connection_->Execute("CREATE OR REPLACE TEMP TABLE input (" + Join(columns, ", ") + ")"));
  selection_ = {};
  // As a subquery it can be nothing but a SELECT.
  ARROW_RETURN_NOT_OK(connection_->ForEachRow(
      "DESCRIBE FROM (" + text_ + ")", [&](const SqlConnection::Row& column) {
        // Sums of integers have that type, which would travel as text.
        const bool is_huge = column[1] == "HUGEINT";
        selection_.Add(column[0], is_huge ? "BIGINT" : column[1], is_huge);
      }));
  schema_ = schema;
  return Status::OK();
}

Status Query::Fill(const Input& input) {
  ARROW_ASSIGN_OR_RAISE(const auto appender,
                        connection_->BeginAppend("temp", "main", "input", *schema_));
  ARROW_RETURN_NOT_OK(input([&](const BatchPtr& batch) -> Status {
    if (stop_.stop_requested()) return Interrupted();
    ARROW_ASSIGN_OR_RAISE(const BatchPtr conformed, Conform(batch, schema_));
    return batch->num_rows() > 0 ? appender->Append(*conformed) : Status::OK();
  }));
  return appender->Finish();
}

Status Query::Select(const Spool::Visitor& output) {
  arrow::RecordBatchVector pieces;
  int64_t bytes = 0;
  const auto send = [&]() -> Status {
    bytes = 0;
    return arrow::ConcatenateRecordBatches(std::exchange(pieces, {})).Map(output);
  };
  ARROW_RETURN_NOT_OK(
      selection_.Read(*connection_, "(" + text_ + ")", [&](const BatchPtr& piece) -> Status {
        if (bytes >= kOutputBytes) ARROW_RETURN_NOT_OK(send());
        pieces.push_back(piece);
        bytes += BatchMemoryBytes(*piece);
        return Status::OK();
      }));
  return send();
}

}  // namespace headrace::sql_transform
