#include "headrace/connectors/sql/destination/stage.h"

#include <algorithm>

#include <arrow/record_batch.h>
#include <arrow/type.h>

#include "headrace/connectors/sql/destination/table_commit.h"

namespace headrace::sql {
namespace {

/// Less than this is not worth a connection, and a slow source would keep its transaction open.
constexpr int64_t kStreamingBytes = int64_t{2} << 20;
/// A replacement that can be compared with the table waits on the local disk up to this size.
constexpr int64_t kMostBytesCompared = int64_t{2} << 30;

}  // namespace

SqlStage::SqlStage(StagingArea& shared, int index, const TableAdapter& adapter,
                   const StreamPlan& target)
    : shared_(shared),
      index_(index),
      adapter_(adapter),
      stream_(target),
      spool_(shared.spool_space),
      // A copied NOT NULL may have to go in the middle of the read, which an open load would block.
      may_stream_(shared.options.connect_again && !shared.options.as_helper &&
                  shared.database.dialect().has_transactional_ddl() && !stream_.merges() &&
                  stream_.purpose == Purpose::kSync &&
                  !(stream_.keys && adapter.table().exists())) {}

Status SqlStage::Write(const BatchPtr& batch) {
  if (load_ && spool_.schemas().empty() && batch->schema()->Equals(streamed_schema_))
    return load_->Stream(batch);
  ARROW_RETURN_NOT_OK(spool_.Add(batch));
  const bool worth_it =
      may_stream_ && !shared_.streaming && !shared_.committing &&
      spool_.bytes() >= (waits_to_compare_ ? kMostBytesCompared : kStreamingBytes);
  return worth_it ? TryStreaming() : Status::OK();
}

Result<std::string> SqlStage::Precommit() {
  ARROW_ASSIGN_OR_RAISE(const SchemaPtr own, spool_.WidenToHold(nullptr));
  ARROW_ASSIGN_OR_RAISE(const auto load, Load::Plan(shared_.database.In(stream_.schema), stream_,
                                                    {&spool_}, shared_.log));
  // In the types that the table has by now, but a column without a value leaves its type open.
  arrow::FieldVector fields = load->schema()->fields();
  for (int i = 0; i < own->num_fields(); ++i) {
    if (own->field(i)->type()->id() == arrow::Type::NA) fields[i] = own->field(i);
  }
  return PrecommittedTable::Write(shared_.database.In(stream_.schema), shared_.options.pipeline,
                                  spool_, arrow::schema(fields))
      .Map(std::mem_fn(&PrecommittedTable::Handle));
}

Status SqlStage::Adopt(const std::string& handle) {
  shared_.has_adopted = true;
  return PrecommittedTable::FromHandle(handle).Value(&precommitted_.emplace_back());
}

Status SqlStage::EndStreaming() {
  return BlameTable(*own_, load_->EndStreaming(), index_, adapter_.stream());
}

/// Otherwise the rows wait for the commit, and the source does not have to.
Result<bool> SqlStage::MayLoadEarly(Database& database) const {
  // Nobody else knows of a shadow.
  if (&stream_ != &adapter_.stream()) return true;
  ARROW_ASSIGN_OR_RAISE(const std::vector<ForeignKey> keys, database.ForeignKeys());
  if (std::ranges::any_of(keys, [this](const ForeignKey& key) {
        return key.child == stream_.table || key.parent == stream_.table;
      })) {
    return false;
  }
  return database.TryLockTable(adapter_.LockFor(stream_.replaces, spool_.schemas()));
}

Status SqlStage::TryStreaming() {
  may_stream_ = false;
  if (spool_.schemas().size() > 1) return Status::OK();
  ARROW_ASSIGN_OR_RAISE(auto database, shared_.options.connect_again());
  ARROW_RETURN_NOT_OK(database->connection().Begin());
  ARROW_ASSIGN_OR_RAISE(const bool possible, MayLoadEarly(database->In(stream_.schema)));
  if (!possible) return Status::OK();
  std::unique_ptr<Load> load;
  ARROW_RETURN_NOT_OK(SetAside(
      *database,
      Load::Plan(database->In(stream_.schema), stream_, {&spool_}, shared_.log).Value(&load),
      index_));
  if (!load->CanStream()) return Status::OK();
  if (stream_.replaces && spool_.bytes() < kMostBytesCompared && load->CanExchange()) {
    ARROW_ASSIGN_OR_RAISE(
        may_stream_, database->connection().Any("SELECT 1 FROM " + adapter_.table().RowsSql()));
    waits_to_compare_ = true;
    if (may_stream_) return Status::OK();
  }
  ARROW_RETURN_NOT_OK(SetAside(*database, load->BeginStreaming(stream_.replaces), index_));
  shared_.streaming = true;
  own_ = std::move(database);
  load_ = std::move(load);
  // A later batch of integers might be too large for the doubles that these were widened to.
  if (load_->schema()->Equals(WithConcreteTypes(spool_.schemas()[0])))
    streamed_schema_ = spool_.schemas()[0];
  spool_.Clear();
  return Status::OK();
}

}  // namespace headrace::sql
