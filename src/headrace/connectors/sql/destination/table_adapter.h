#pragma once

#include <vector>

#include "headrace/connectors/sql/destination/native_types.h"
#include "headrace/connectors/sql/destination/table.h"
#include "headrace/connectors/sql/destination/table_log.h"
#include "headrace/table/decimal_columns.h"

namespace headrace::sql {

/// One stream's way into its table. It judges by the table as the session found it, so that a first
/// load does not depend on where its commits fall.
class TableAdapter {
 public:
  TableAdapter(const Database& database, StreamPlan stream, Table table, TypeRenames renames,
               Log& log)
      : database_(&database),
        stream_(std::move(stream)),
        table_(std::move(table)),
        renames_(std::move(renames)),
        decimals_(stream_, log) {}

  const StreamPlan& stream() const { return stream_; }
  const Table& table() const { return table_; }

  /// See `WriteSession::Adapt`.
  Status Adapt(Rows& rows, TableLog& log);
  /// What a commit of batches with these schemas has to wait for.
  TableLock LockFor(bool replace, const std::vector<SchemaPtr>& schemas) const;
  /// Warns of the rows that a query of the table may show, and that a replace or an upsert leaves
  /// alone. Fails if the load's own rows may come to be among them.
  Status CheckRowsOutOfReach(TableLog& log) const;
  /// Refuses to load a table of history in another way. Warns of `types` that its columns do not
  /// have.
  Status CheckSuitsStream(TableLog& log) const;
  bool may_loosen_keys() const { return stream_.keys && table_.exists() && !stream_.sends_keys(); }
  /// The stream's keys without what the nulls in `batch` would break, if that is new.
  std::optional<TableKeys> KeysAllowing(const arrow::RecordBatch& batch);

 private:
  /// Null unless the database has the source's dialect.
  const NativeTypes* native_types() const;
  /// Makes decimals of the text of numbers, and drops the notes unless columns may get native
  /// types.
  Status ApplyNotes(Rows& rows);
  Status RenameTypes(BatchPtr& batch) const;
  /// Spares the columns that get their native types a cast, where their encoding allows it.
  Status EncodeNative(BatchPtr& batch) const;
  Status DropGenerated(BatchPtr& batch, TableLog& log) const;

  const Database* database_;
  StreamPlan stream_;
  Table table_;
  TypeRenames renames_;
  DecimalColumns decimals_;
};

}  // namespace headrace::sql
