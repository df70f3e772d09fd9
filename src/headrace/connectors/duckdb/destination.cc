#include "headrace/connectors/duckdb/destination.h"

#include "headrace/connectors/duckdb/table.h"
#include "headrace/core/text.h"

namespace headrace::duckdb {
namespace {

constexpr std::string_view kConfigSchema = R"({
  "type": "object",
  "required": ["path"],
  "additionalProperties": false,
  "properties": {
    "path": {"type": "string", "minLength": 1, "description": "The database file, made if missing."},
    "schema": {"type": "string", "minLength": 1, "default": "main",
               "description": "The schema for the tables, made if missing."},
    "memory_limit": {"type": "string", "pattern": "^[0-9.]+ ?[KMGTkmgt][Ii]?[Bb]$", "default": "1GB",
                     "description": "What DuckDB itself may use, beside resources.max_memory."}
  }
})";

/// Of the table `_headrace_state`.
constexpr int64_t kFormatVersion = 1;
/// The file is attached under a name of ours, because its own may be that of a schema.
constexpr const char* kCatalog = "_headrace_destination";
constexpr const char* kStateTable = "_headrace_state";

struct Options {
  fs::path path;
  std::string schema;
  std::string memory_limit;

  TableName Name(const std::string& table) const { return {kCatalog, schema, table}; }
};

Status Attach(const Connection& connection, const fs::path& path, const std::string& how) {
  const Status attached = connection.Execute(
      Concat("ATTACH ", SqlString(path.string()), " AS ", kCatalog, " (TYPE DUCKDB", how, ")"));
  if (attached.message().find("Could not set lock") == std::string::npos) return attached;
  return attached.WithMessage(Quote(path.string()),
                              " is open in another process, and DuckDB allows ",
                              "only one. Close it there and run again. ", attached.message());
}

/// Makes the file under another name first, so that a crash cannot leave half a header.
Status CreateIfMissing(const Connection& connection, const fs::path& path) {
  ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(path));
  if (exists) return Status::OK();
  ARROW_RETURN_NOT_OK(MakeFolder(path.parent_path()));
  const fs::path draft = path.parent_path() / ("_headrace-" + RandomToken());
  // The oldest format with today's compression, so that older DuckDB tools open the file too.
  ARROW_RETURN_NOT_OK(Attach(connection, draft, ", STORAGE_VERSION 'v1.4.0'"));
  ARROW_RETURN_NOT_OK(connection.Execute(Concat("DETACH ", kCatalog)));
  // A log left beside a deleted database would be replayed into the new one.
  ARROW_RETURN_NOT_OK(RemoveTree(path.string() + ".wal"));
  return PublishNewFile(draft, path);
}

Result<Receipt> ReadReceipt(const Connection& connection, const Options& options,
                            const std::string& pipeline) {
  ARROW_ASSIGN_OR_RAISE(const Table table, Table::Describe(connection, options.Name(kStateTable)));
  if (!table.exists()) return Receipt();
  const std::string ours =
      Concat(" FROM ", options.Name(kStateTable).Sql(), " WHERE pipeline = ", SqlString(pipeline));
  ARROW_ASSIGN_OR_RAISE(auto rows, connection.Select("SELECT version" + ours));
  if (rows.empty()) return Receipt();
  ARROW_RETURN_NOT_OK(CheckFormatVersion(ParseInteger(rows[0][0]).value_or(0), kFormatVersion,
                                         Concat("table ", kStateTable)));
  ARROW_ASSIGN_OR_RAISE(rows, connection.Select("SELECT epoch, content" + ours));
  return Receipt{.epoch = ParseInteger(rows[0][0]).value_or(0), .content = rows[0][1]};
}

/// Rows wait outside the database, so that each is written to it once, in its final shape.
class SpooledStage final : public Stage {
 public:
  explicit SpooledStage(SpoolSpace& space) : spool_(space) {}
  Status Write(const BatchPtr& batch) override { return spool_.Add(batch); }
  const Spool& spool() const { return spool_; }

 private:
  Spool spool_;
};

class Session final : public WriteSession {
 public:
  Session(std::unique_ptr<Connection> connection, Options options, std::string pipeline,
          const ConnectorContext& context)
      : connection_(std::move(connection)),
        options_(std::move(options)),
        pipeline_(std::move(pipeline)),
        spool_space_(options_.path.parent_path(), context.resources.destination_buffer_bytes()),
        log_(*context.log) {}

  Status Claim() {
    ARROW_ASSIGN_OR_RAISE(receipt_, ReadReceipt(*connection_, options_, pipeline_));
    return Transact([this] {
      ARROW_RETURN_NOT_OK(connection_->Execute(Concat(
          "CREATE SCHEMA IF NOT EXISTS ", kCatalog, ".", SqlName(options_.schema),
          "; CREATE TABLE IF NOT EXISTS ", StateTable(),
          " (pipeline VARCHAR, version INTEGER, owner VARCHAR, epoch BIGINT, content VARCHAR)")));
      return StoreReceipt(receipt_);
    });
  }

  const Receipt& receipt() const override { return receipt_; }

  Result<bool> HasTable(const std::string& table) override {
    return Table::Describe(*connection_, options_.Name(table)).Map(std::mem_fn(&Table::exists));
  }

  Status Prepare(const std::vector<StreamPlan>& streams) override {
    streams_ = streams;
    return Status::OK();
  }

  Result<std::unique_ptr<Stage>> NewStage(int /*stream*/) override {
    return std::make_unique<SpooledStage>(spool_space_);
  }

  Result<int64_t> Commit(std::vector<TableLoad> loads, const Receipt& receipt) override {
    ARROW_RETURN_NOT_OK(Transact([&] {
      ARROW_ASSIGN_OR_RAISE(
          const bool ours,
          connection_->Any(Concat("FROM ", StateTable(), " WHERE owner = ", SqlString(token_))));
      if (!ours) return Fenced();
      for (TableLoad& load : loads) {
        ARROW_RETURN_NOT_OK(At(Load(load), "table ", Quote(streams_.at(load.stream).table)));
        load.stages.clear();
      }
      return StoreReceipt(receipt);
    }));
    return receipt.epoch;
  }

  Status Finish() override { return Status::OK(); }

 private:
  std::string StateTable() const { return options_.Name(kStateTable).Sql(); }

  Status Transact(const std::function<Status()>& body) const {
    ARROW_RETURN_NOT_OK(connection_->Execute("BEGIN"));
    Status status = body();
    if (status.ok()) return connection_->Execute("COMMIT");
    std::ignore = connection_->Execute("ROLLBACK");
    return status;
  }

  Status StoreReceipt(const Receipt& receipt) const {
    return connection_->Execute(Concat(
        "DELETE FROM ", StateTable(), " WHERE pipeline = ", SqlString(pipeline_), "; INSERT INTO ",
        StateTable(), " VALUES (", SqlString(pipeline_), ", ", kFormatVersion, ", ",
        SqlString(token_), ", ", receipt.epoch, ", ", SqlString(receipt.content), ")"));
  }

  Status Load(const TableLoad& load) const {
    const StreamPlan& stream = streams_.at(load.stream);
    std::vector<const Spool*> spools;
    spools.reserve(load.stages.size());
    for (const auto& stage : load.stages) {
      spools.push_back(&static_cast<const SpooledStage&>(*stage).spool());
    }
    ARROW_ASSIGN_OR_RAISE(Table table, Table::Describe(*connection_, options_.Name(stream.table)));
    return table.Load(stream, load.replace, spools, log_);
  }

  std::unique_ptr<Connection> connection_;
  Options options_;
  std::string pipeline_;
  std::string token_ = RandomToken();
  Receipt receipt_;
  SpoolSpace spool_space_;
  Log& log_;
  std::vector<StreamPlan> streams_;
};

class DuckDbDestination final : public Destination {
 public:
  explicit DuckDbDestination(ConnectorContext context) : context_(std::move(context)) {}

  Result<Json> ConfigSchema() override { return ParseJson(kConfigSchema); }

  Status Configure(std::shared_ptr<Settings> settings) override {
    const Json config = settings->Current();
    options_ = {.path = ResolvePath(context_.base_folder, StringMember(config, "path")),
                .schema = StringMember(config, "schema"),
                .memory_limit = StringMember(config, "memory_limit")};
    return Status::OK();
  }

  Status Check() override {
    ARROW_RETURN_NOT_OK(CheckWritableFolder(options_.path.parent_path()));
    return OpenToRead().status();
  }

  DestinationTraits traits() const override {
    return {.transactional = true, .can_upsert = true, .table_names = {.ignores_case = true}};
  }

  std::string Location() const override {
    return options_.path.string() + (options_.schema == "main" ? "" : "#" + options_.schema);
  }

  Result<Receipt> PeekReceipt(const std::string& pipeline) override {
    ARROW_ASSIGN_OR_RAISE(const auto connection, OpenToRead());
    return ReadReceipt(*connection, options_, pipeline);
  }

  Result<std::unique_ptr<WriteSession>> Open(const std::string& pipeline) override {
    ARROW_ASSIGN_OR_RAISE(auto connection, Connect());
    ARROW_RETURN_NOT_OK(CreateIfMissing(*connection, options_.path));
    ARROW_RETURN_NOT_OK(Attach(*connection, options_.path, ""));
    auto session = std::make_unique<Session>(std::move(connection), options_, pipeline, context_);
    ARROW_RETURN_NOT_OK(session->Claim());
    return session;
  }

 private:
  Result<std::unique_ptr<Connection>> Connect() const {
    std::map<std::string, std::string> settings = {
        {"memory_limit", options_.memory_limit},
        {"temp_directory", options_.path.string() + ".tmp"}};
    if (context_.resources.parallelism > 0) {
      settings["threads"] = std::to_string(context_.resources.parallelism);
    }
    return Connection::Open(context_.installation.duckdb_library, std::move(settings));
  }

  /// With nothing attached if the file does not exist yet.
  Result<std::unique_ptr<Connection>> OpenToRead() const {
    ARROW_ASSIGN_OR_RAISE(auto connection, Connect());
    ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(options_.path));
    if (exists) ARROW_RETURN_NOT_OK(Attach(*connection, options_.path, ", READ_ONLY"));
    return connection;
  }

  ConnectorContext context_;
  Options options_;
};

}  // namespace

std::unique_ptr<Destination> MakeDestination(ConnectorContext context) {
  return std::make_unique<DuckDbDestination>(std::move(context));
}

}  // namespace headrace::duckdb
