#include <algorithm>

#include "headrace/connectors/postgres/catalog.h"
#include "headrace/connectors/postgres/postgres.h"
#include "headrace/connectors/postgres/ranges.h"
#include "headrace/connectors/postgres/snapshot.h"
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
    lent_.reset();
    PostgresSnapshot snapshot(address_, config_, request.stop);
    ARROW_RETURN_NOT_OK(Begin(snapshot, request));
    return sql::ReadStreams(snapshot, request, out, *context_.log);
  }

  Result<std::vector<Share>> Divide(const ReadRequest& request, int most) override {
    lent_ = std::make_unique<PostgresSnapshot>(address_, config_, request.stop);
    ARROW_RETURN_NOT_OK(Begin(*lent_, request));
    return lent_->Divide(request.streams, most);
  }

 private:
  Status Begin(PostgresSnapshot& snapshot, const ReadRequest& request) {
    ARROW_RETURN_NOT_OK(snapshot.Begin(request.part));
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
    return Status::OK();
  }

  ConnectorContext context_;
  std::string_view more_settings_;
  Json config_;
  Address address_;
  /// The one that tasks read in.
  std::unique_ptr<PostgresSnapshot> lent_;
};

}  // namespace

std::unique_ptr<Source> MakeSource(ConnectorContext context) {
  return std::make_unique<PostgresSource>(std::move(context), "{}");
}

std::unique_ptr<Source> MakeRapidbyteSource(ConnectorContext context) {
  return std::make_unique<PostgresSource>(std::move(context), kRapidbyteSourceSettings);
}

}  // namespace headrace::postgres
