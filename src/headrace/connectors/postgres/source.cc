#include <algorithm>
#include <mutex>
#include <thread>

#include <arrow/type.h>
#include <arrow/util/thread_pool.h>

#include "headrace/connectors/postgres/catalog.h"
#include "headrace/connectors/postgres/copy_reader.h"
#include "headrace/connectors/postgres/postgres.h"
#include "headrace/connectors/postgres/ranges.h"
#include "headrace/core/text.h"

namespace headrace::postgres {
namespace {

constexpr std::string_view kSourceSettings = R"({
  "schema": {"type": "string", "description": "Read only this schema. Default: all."},
  "query": {"type": "string", "description": "Read this SELECT in place of the tables."},
  "name": {"type": "string", "minLength": 1, "default": "query", "description": "The query's stream."},
  "sort_column": {"type": "string", "description": "The query's cursor, as a bundle calls it."},
  "batch_size": {"type": "integer", "description": "For bundles. Has no effect in a pipeline."},
  "partitions": {"type": "integer", "minimum": 1, "maximum": 64,
                 "description": "Connections that read a table at once. Default: by its size."},
  "partition_strategy": {"type": "string", "enum": ["range", "mod"], "default": "range",
                         "description": "Divide a table by ranges of pages, or by a hash of its key."},
  "lookback": {"type": ["string", "number"],
               "description": "How far behind the cursor a late commit may be: '5 minutes', or a number."}
})";

/// That source reads only `public`. The other two are for its change data capture.
constexpr std::string_view kRapidbyteSourceSettings = R"({
  "schema": {"type": "string", "default": "public"},
  "replication_slot": {"type": "string", "description": "Has no effect."},
  "publication": {"type": "string", "description": "Has no effect."}
})";

/// A smaller share is not worth a connection of its own.
constexpr int64_t kBytesPerPartition = int64_t{64} << 20;
constexpr int kMostAutomaticPartitions = 8;

class PostgresSnapshot final : public sql::Snapshot {
 public:
  PostgresSnapshot(const Address& address, const Json& config, const std::stop_token& stop)
      : address_(address), config_(config), forward_stop_(stop, [this] { stop_.request_stop(); }) {}

  Status Begin() {
    ARROW_ASSIGN_OR_RAISE(connection_, Connection::Open(address_, stop_.get_token()));
    return connection_->Execute(kBeginSnapshot);
  }

  SqlConnection& connection() override { return *connection_; }

  sql::Relation RelationOf(const StreamInfo& stream) const override {
    const Json native = Json::parse(stream.native);
    return {.sql = StringMember(native, "relation"),
            .storage_order = native["is_table"] == true ? "tableoid, ctid" : ""};
  }

  Status Scan(const StreamPlan& stream, const std::string& from, const std::string& condition,
              const RowsSink& send) override {
    const sql::Relation relation = RelationOf(stream.info);
    const std::string rest = Concat("FROM ", from, " WHERE ", condition);
    // A view may give other rows each time it is run, so only a table is divided. Two cases are
    // divided only on request: an increment is usually small and found by an index, and one reader
    // already outruns the one connection that writes to another PostgreSQL.
    const bool worthwhile = condition == "true" && !stream.passthrough;
    const bool divisible = from == relation.sql && !relation.storage_order.empty() &&
                           (worthwhile || config_.contains("partitions"));
    if (!divisible) return CopyRows(*connection_, stream, rest, send);
    ARROW_ASSIGN_OR_RAISE(const std::vector<std::string> shares, Divide(stream.info));
    if (shares.size() == 1) return CopyRows(*connection_, stream, rest, send);
    return CopyInParallel(stream, rest, shares, send);
  }

  std::string IdentitySql(const std::vector<std::string>& columns) const override {
    return Concat("hashtextextended(ROW(", SqlNames(columns), R"()::text COLLATE "C", 0))");
  }

  std::string LookBackSql(const StreamPlan& stream, const std::string& value) const override {
    const Json& span = Member(config_, "lookback");
    if (span.is_null()) return value;
    const std::string text = SqlString(span.is_string() ? span.get<std::string>() : Dump(span));
    const arrow::Type::type type =
        stream.info.schema->GetFieldByName(stream.cursor[0])->type()->id();
    // As an interval, a bare number is seconds.
    const char* unit = arrow::is_temporal(type) ? "::interval" : "";
    return Concat("(", value, " - ", text, unit, ")");
  }

 private:
  /// Conditions of which each row meets exactly one, whatever key the table has.
  Result<std::vector<std::string>> Divide(const StreamInfo& table) {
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
    // Each partition keeps a server process and a thread of ours busy.
    const int64_t most = std::clamp(arrow::GetCpuThreadPoolCapacity(), 1, kMostAutomaticPartitions);
    const int64_t automatic =
        std::clamp<int64_t>(ParseInteger(sizes[0][0]).value_or(0) / kBytesPerPartition, 1, most);
    const int64_t count = config_.value("partitions", automatic);

    std::vector<std::string> key;
    for (const FieldPath& part : table.primary_key) key.push_back(part[0]);
    const auto page = [&](int64_t share) {
      return Concat("'(", pages * share / count, ",0)'::tid");
    };
    std::vector<std::string> shares;
    for (int64_t share = 0; share < count; ++share) {
      if (config_["partition_strategy"] == "mod") {
        shares.push_back(Concat(
            "abs(",
            key.empty() ? R"(hashtextextended(ctid::text COLLATE "C", 0))" : IdentitySql(key),
            " % ", count, ") = ", share));
      } else {
        shares.push_back(Concat("ctid >= ", page(share),
                                share + 1 < count ? " AND ctid < " + page(share + 1) : ""));
      }
    }
    return shares;
  }

  Status CopyInParallel(const StreamPlan& stream, const std::string& rest,
                        const std::vector<std::string>& shares, const RowsSink& send) {
    ARROW_ASSIGN_OR_RAISE(const auto exported, connection_->Select("SELECT pg_export_snapshot()"));
    const auto copy = [&](size_t share) -> Status {
      std::unique_ptr<Connection> own;
      if (share > 0) {
        ARROW_ASSIGN_OR_RAISE(own, Connection::Open(address_, stop_.get_token()));
        ARROW_RETURN_NOT_OK(own->Execute(
            Concat(kBeginSnapshot, "; SET TRANSACTION SNAPSHOT ", SqlString(exported.at(0)[0]))));
      }
      return CopyRows(own ? *own : *connection_, stream, Concat(rest, " AND ", shares[share]),
                      send);
    };
    std::mutex mutex;
    Status first_failure;
    {
      std::vector<std::jthread> threads;
      for (size_t share = 0; share < shares.size(); ++share) {
        threads.emplace_back([&, share] {
          const Status status = Guarded([&] { return copy(share); });
          const std::scoped_lock lock(mutex);
          first_failure &= status;
          if (!status.ok()) stop_.request_stop();
        });
      }
    }
    return first_failure;
  }

  const Address& address_;
  const Json& config_;
  std::stop_source stop_;
  std::stop_callback<std::function<void()>> forward_stop_;
  std::unique_ptr<Connection> connection_;
};

class PostgresSource final : public Source {
 public:
  PostgresSource(ConnectorContext context, std::string_view more_settings)
      : context_(std::move(context)), more_settings_(more_settings) {}

  Result<Json> ConfigSchema() override {
    return Address::SettingsSchema(kSourceSettings, more_settings_);
  }

  Status Configure(std::shared_ptr<Settings> settings) override {
    config_ = settings->Current();
    if (Dump(Member(config_, "lookback")).find('-') != std::string::npos)
      return ConfigError("'lookback' must not be negative");
    ARROW_ASSIGN_OR_RAISE(address_, Address::FromSettings(config_, *context_.log));
    return address_.KeepTo(context_.permissions);
  }

  Status Check() override { return Connection::Open(address_, context_.stop).status(); }

  Result<Catalog> Discover() override {
    ARROW_ASSIGN_OR_RAISE(const auto connection, Connection::Open(address_, context_.stop));
    const std::string query = StringMember(config_, "query");
    if (query.empty()) {
      ARROW_ASSIGN_OR_RAISE(Catalog tables,
                            DiscoverTables(*connection, StringMember(config_, "schema")));
      for (StreamInfo& table : tables) {
        table.home =
            sql::SchemaLocation(address_.Describe(), table.id.name_space.value_or(""), "public");
      }
      return tables;
    }
    ARROW_ASSIGN_OR_RAISE(StreamInfo stream,
                          DescribeQuery(*connection, StringMember(config_, "name"), query));
    if (config_.contains("sort_column")) {
      ARROW_ASSIGN_OR_RAISE(stream.cursor.emplace_back(),
                            FindSortColumn(stream, StringMember(config_, "sort_column")));
    }
    return Catalog{std::move(stream)};
  }

  Status Read(const ReadRequest& request, EventSink& out) override {
    PostgresSnapshot snapshot(address_, config_, request.stop);
    ARROW_RETURN_NOT_OK(snapshot.Begin());
    // Values are decoded by their types, so a table must not change between this look and its COPY.
    for (const StreamPlan& stream : request.streams) {
      ARROW_RETURN_NOT_OK(snapshot.connection().Execute(
          "SELECT FROM " + snapshot.RelationOf(stream.info).sql + " LIMIT 0"));
    }
    ARROW_ASSIGN_OR_RAISE(const Catalog now, Discover());
    for (const StreamPlan& stream : request.streams) {
      const auto same = std::ranges::find(now, stream.info.id, &StreamInfo::id);
      if (same == now.end() || same->native != stream.info.native) {
        return Error(ErrorCategory::kSchema, "the columns of ", Quote(stream.info.id.Qualified()),
                     " changed as the run began. Run again.");
      }
    }
    return sql::ReadStreams(snapshot, request, out, *context_.log);
  }

 private:
  ConnectorContext context_;
  std::string_view more_settings_;
  Json config_;
  Address address_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(ConnectorContext context) {
  return std::make_unique<PostgresSource>(std::move(context), "{}");
}

std::unique_ptr<Source> MakeRapidbyteSource(ConnectorContext context) {
  return std::make_unique<PostgresSource>(std::move(context), kRapidbyteSourceSettings);
}

}  // namespace headrace::postgres
