#include "headrace/connectors/postgres/snapshot.h"

#include <algorithm>

#include <arrow/type.h>
#include <arrow/util/thread_pool.h>

#include "headrace/connectors/postgres/catalog.h"
#include "headrace/connectors/postgres/copy_reader.h"
#include "headrace/core/text.h"
#include "headrace/core/threads.h"

namespace headrace::postgres {
namespace {

/// A smaller share is not worth a connection of its own.
constexpr int64_t kBytesPerPartition = int64_t{64} << 20;
constexpr int kMostAutomaticPartitions = 8;

}  // namespace

Result<std::unique_ptr<Connection>> PostgresSnapshot::Connect(const std::string& snapshot) {
  ARROW_ASSIGN_OR_RAISE(auto connection, Connection::Open(address_, stop_.get_token()));
  ARROW_RETURN_NOT_OK(connection->Execute(
      Concat(kBeginSnapshot,
             snapshot.empty() ? "" : "; SET TRANSACTION SNAPSHOT " + SqlString(snapshot))));
  return connection;
}

Result<std::string> PostgresSnapshot::Export() {
  ARROW_ASSIGN_OR_RAISE(const auto exported, connection_->Select("SELECT pg_export_snapshot()"));
  return exported.at(0)[0];
}

Status PostgresSnapshot::Begin(const std::string& part) {
  const Json given = ParseJson(part).ValueOr(Json());
  part_condition_ = StringMember(given, "condition");
  return Connect(StringMember(given, "snapshot")).Value(&connection_);
}

Result<std::vector<Share>> PostgresSnapshot::Divide(const std::vector<StreamPlan>& streams,
                                                    int most) {
  ARROW_ASSIGN_OR_RAISE(const std::string snapshot, Export());
  const auto parts_of = [&](int index) -> Result<std::vector<std::string>> {
    const StreamPlan& stream = streams[index];
    std::vector<std::string> parts;
    if (stream.incremental() || RelationOf(stream.info).storage_order.empty()) return parts;
    ARROW_ASSIGN_OR_RAISE(parts, Partition(stream.info, most));
    for (std::string& part : parts) part = Dump({{"snapshot", snapshot}, {"condition", part}});
    return parts;
  };
  return Division{.most = most, .parts_of = parts_of, .whole = Dump({{"snapshot", snapshot}})}.Of(
      streams);
}

sql::Relation PostgresSnapshot::RelationOf(const StreamInfo& stream) const {
  const Json native = Json::parse(stream.native);
  return {.sql = StringMember(native, "relation"),
          .storage_order = native["is_table"] == true ? "tableoid, ctid" : ""};
}

Status PostgresSnapshot::Scan(const StreamPlan& stream, const std::string& from,
                              const std::string& condition, const RowsSink& send) {
  const sql::Relation relation = RelationOf(stream.info);
  const std::string rest = Concat("FROM ", from, " WHERE ", condition);
  if (!part_condition_.empty())
    return CopyRows(*connection_, stream, Concat(rest, " AND ", part_condition_), send);
  // A view may give other rows each time it is run, so only a table is divided. Two cases are
  // divided only on request: an increment is usually small and found by an index, and one reader
  // already outruns the one connection that writes to another PostgreSQL.
  const bool worthwhile = condition == "true" && !stream.passthrough;
  const bool divisible = from == relation.sql && !relation.storage_order.empty() &&
                         (worthwhile || config_.contains("partitions"));
  if (!divisible) return CopyRows(*connection_, stream, rest, send);
  // Each partition keeps a server process and a thread of ours busy.
  const int most = std::clamp(arrow::GetCpuThreadPoolCapacity(), 1, kMostAutomaticPartitions);
  ARROW_ASSIGN_OR_RAISE(const std::vector<std::string> shares, Partition(stream.info, most));
  if (shares.size() == 1) return CopyRows(*connection_, stream, rest, send);
  return CopyInParallel(stream, rest, shares, send);
}

std::string PostgresSnapshot::IdentitySql(const std::vector<std::string>& columns) const {
  return Concat("hashtextextended(ROW(", SqlNames(columns), R"()::text COLLATE "C", 0))");
}

std::string PostgresSnapshot::LookBackSql(const StreamPlan& stream,
                                          const std::string& value) const {
  const Json& span = Member(config_, "lookback");
  if (span.is_null()) return value;
  const std::string text = SqlString(span.is_string() ? span.get<std::string>() : Dump(span));
  const arrow::Type::type type = stream.info.schema->GetFieldByName(stream.cursor[0])->type()->id();
  // As an interval, a bare number is seconds.
  const char* unit = arrow::is_temporal(type) ? "::interval" : "";
  return Concat("(", value, " - ", text, unit, ")");
}

Result<std::vector<std::string>> PostgresSnapshot::Partition(const StreamInfo& table,
                                                             int64_t most) {
  const std::string oid =
      SqlString(SqlName(table.id.name_space.value_or("")) + "." + SqlName(table.id.name)) +
      "::regclass";
  ARROW_ASSIGN_OR_RAISE(
      const auto sizes,
      connection_->Select(Concat(
          "SELECT sum(bytes), max(bytes) / current_setting('block_size')::int FROM (SELECT "
          "pg_relation_size(relid) AS bytes ",
          "FROM (SELECT relid FROM pg_partition_tree(", oid, ") UNION SELECT ", oid, ") t) s")));
  const int64_t pages = ParseInteger(sizes.at(0)[1]).value_or(0);
  const int64_t automatic =
      std::clamp<int64_t>(ParseInteger(sizes[0][0]).value_or(0) / kBytesPerPartition, 1, most);
  const int64_t count = config_.value("partitions", automatic);

  std::vector<std::string> key;
  for (const FieldPath& part : table.primary_key) key.push_back(part[0]);
  const auto page = [&](int64_t share) { return Concat("'(", pages * share / count, ",0)'::tid"); };
  std::vector<std::string> shares;
  for (int64_t share = 0; share < count; ++share) {
    if (config_["partition_strategy"] == "mod") {
      shares.push_back(Concat(
          "abs(", key.empty() ? R"(hashtextextended(ctid::text COLLATE "C", 0))" : IdentitySql(key),
          " % ", count, ") = ", share));
    } else {
      shares.push_back(Concat("ctid >= ", page(share),
                              share + 1 < count ? " AND ctid < " + page(share + 1) : ""));
    }
  }
  return shares;
}

Status PostgresSnapshot::CopyInParallel(const StreamPlan& stream, const std::string& rest,
                                        const std::vector<std::string>& shares,
                                        const RowsSink& send) {
  ARROW_ASSIGN_OR_RAISE(const std::string snapshot, Export());
  const auto copy = [&](size_t share) -> Status {
    std::unique_ptr<Connection> own;
    if (share > 0) {
      ARROW_ASSIGN_OR_RAISE(own, Connect(snapshot));
    }
    return CopyRows(own ? *own : *connection_, stream, Concat(rest, " AND ", shares[share]), send);
  };
  return RunOnThreads(shares.size(), copy, [this] { stop_.request_stop(); });
}

}  // namespace headrace::postgres
