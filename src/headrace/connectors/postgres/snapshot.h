#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "headrace/connectors/sql/reader.h"
#include "headrace/drivers/postgres/connection.h"

namespace headrace::postgres {

/// One view of a database, which any number of connections and machines can read at once.
class PostgresSnapshot final : public sql::Snapshot {
 public:
  /// `config` is the source's. It and `address` must outlive the snapshot.
  PostgresSnapshot(const Address& address, const Json& config, const std::stop_token& stop)
      : address_(address), config_(config), forward_stop_(stop, [this] { stop_.request_stop(); }) {}

  /// With a `part` from `Divide`, it joins that snapshot and keeps to those rows.
  Status Begin(const std::string& part);
  /// The shares hold while this snapshot lives.
  Result<std::vector<Share>> Divide(const std::vector<StreamPlan>& streams, int most);

  SqlConnection& connection() override { return *connection_; }
  sql::Relation RelationOf(const StreamInfo& stream) const override;
  Status Scan(const StreamPlan& stream, const std::string& from, const std::string& condition,
              const RowsSink& send) override;
  std::string IdentitySql(const std::vector<std::string>& columns) const override;
  std::string LookBackSql(const StreamPlan& stream, const std::string& value) const override;

 private:
  /// In the exported snapshot of that name, or in a new one.
  Result<std::unique_ptr<Connection>> Connect(const std::string& snapshot);
  Result<std::string> Export();
  /// Conditions of which each row meets exactly one, whatever key the table has.
  Result<std::vector<std::string>> Partition(const StreamInfo& table, int64_t most);
  Status CopyInParallel(const StreamPlan& stream, const std::string& rest,
                        const std::vector<std::string>& shares, const RowsSink& send);

  const Address& address_;
  const Json& config_;
  std::stop_source stop_;
  std::stop_callback<std::function<void()>> forward_stop_;
  std::unique_ptr<Connection> connection_;
  /// Empty: all rows.
  std::string part_condition_;
};

}  // namespace headrace::postgres
