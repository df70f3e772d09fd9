#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "headrace/connectors/sql/destination/load.h"
#include "headrace/connectors/sql/destination/session.h"
#include "headrace/connectors/sql/destination/table_adapter.h"

namespace headrace::sql {

/// What the stages of a session share.
struct StagingArea {
  Database& database;
  SessionOptions options;
  SpoolSpace spool_space;
  TableLog log;
  std::atomic<bool> streaming = false;
  /// A commit is in flight. A stage that began to stream now might take a lock that it needs.
  std::atomic<bool> committing = false;
  bool has_adopted = false;
};

/// Spools its rows or, where that is worthwhile, sends them at once in a transaction of its own.
class SqlStage final : public Stage {
 public:
  /// `target` is the adapter's stream, or that of its shadow.
  SqlStage(StagingArea& shared, int index, const TableAdapter& adapter, const StreamPlan& target);
  SqlStage(const SqlStage&) = delete;
  SqlStage& operator=(const SqlStage&) = delete;
  ~SqlStage() override {
    if (own_) shared_.streaming = false;
  }

  Status Write(const BatchPtr& batch) override;
  Result<std::string> Precommit() override;
  Status Adopt(const std::string& handle) override;

  void Seal() { spool_.Seal(); }
  /// Set if some rows are in this connection's open transaction. Dropping it discards them.
  Database* own_database() const { return own_.get(); }
  Status EndStreaming();
  /// The rest.
  const Spool& spool() const { return spool_; }
  const std::vector<PrecommittedTable>& precommitted() const { return precommitted_; }

 private:
  Result<bool> MayLoadEarly(Database& database) const;
  Status TryStreaming();

  StagingArea& shared_;
  int index_;
  const TableAdapter& adapter_;
  const StreamPlan& stream_;
  Spool spool_;
  bool waits_to_compare_ = false;
  std::vector<PrecommittedTable> precommitted_;
  bool may_stream_;
  std::unique_ptr<Database> own_;
  std::unique_ptr<Load> load_;
  SchemaPtr streamed_schema_;
};

}  // namespace headrace::sql
