#include "headrace/state/sqlite_store.h"

#include <fcntl.h>

#include <optional>

#include "headrace/core/text.h"
#include "headrace/sqlite/database.h"

namespace headrace {
namespace {

/// Kept in `PRAGMA user_version`.
constexpr int64_t kFormatVersion = 1;

constexpr const char* kCreateTables = R"sql(
  CREATE TABLE IF NOT EXISTS _headrace_receipts (
    pipeline TEXT PRIMARY KEY, epoch INTEGER NOT NULL, content TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS _headrace_runs (
    id INTEGER PRIMARY KEY, pipeline TEXT NOT NULL, status TEXT NOT NULL,
    started_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')), finished_at TEXT,
    summary TEXT);
  CREATE INDEX IF NOT EXISTS _headrace_runs_by_pipeline ON _headrace_runs (pipeline, id);
  CREATE TABLE IF NOT EXISTS _headrace_dead_letters (
    id INTEGER PRIMARY KEY, pipeline TEXT NOT NULL, run INTEGER NOT NULL, stream TEXT NOT NULL,
    record TEXT NOT NULL, reason TEXT NOT NULL,
    failed_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')),
    stage INTEGER NOT NULL, epoch INTEGER, settled INTEGER NOT NULL DEFAULT 0);
  CREATE INDEX IF NOT EXISTS _headrace_unsettled_letters
    ON _headrace_dead_letters (pipeline, stage) WHERE NOT settled;
)sql";

class SqliteStore final : public StateStore {
 public:
  SqliteStore(sqlite::Database database, fs::path lock_file, std::string pipeline)
      : database_(std::move(database)),
        lock_file_(std::move(lock_file)),
        pipeline_(std::move(pipeline)) {}

  Status Lock() override {
    if (lock_) return Status::OK();
    ARROW_RETURN_NOT_OK(MakePrivateFolder(lock_file_.parent_path()));
    ARROW_ASSIGN_OR_RAISE(lock_, FileLock::Try(lock_file_));
    if (!lock_) return AlreadyRunning();
    return database_.Run(
        "UPDATE _headrace_runs SET status = 'killed' WHERE pipeline = ? AND status = 'running'",
        {pipeline_});
  }

  Result<Receipt> LoadReceipt() override {
    Receipt receipt;
    ARROW_RETURN_NOT_OK(
        database_.Run("SELECT epoch, content FROM _headrace_receipts WHERE pipeline = ?",
                      {pipeline_}, [&](const sqlite::Statement& row) {
                        receipt = {.epoch = row.Integer(0), .content = row.Text(1)};
                      }));
    return receipt;
  }

  Status SaveReceipt(const Receipt& receipt) override {
    return database_.Transact([&] {
      ARROW_RETURN_NOT_OK(database_.Run("REPLACE INTO _headrace_receipts VALUES (?, ?, ?)",
                                        {pipeline_, receipt.epoch, receipt.content}));
      return database_.Run(
          "UPDATE _headrace_dead_letters SET settled = 1 "
          "WHERE pipeline = ? AND NOT settled AND epoch <= ?",
          {pipeline_, receipt.epoch});
    });
  }

  Result<int64_t> BeginRun() override {
    int64_t id = 0;
    ARROW_RETURN_NOT_OK(database_.Run(
        "INSERT INTO _headrace_runs (pipeline, status) VALUES (?, 'running') RETURNING id",
        {pipeline_}, [&](const sqlite::Statement& row) { id = row.Integer(0); }));
    return id;
  }

  Status EndRun(int64_t run, const std::string& status, const std::string& summary) override {
    return database_.Run(
        "UPDATE _headrace_runs SET status = ?, summary = ?, "
        "finished_at = strftime('%Y-%m-%dT%H:%M:%SZ') WHERE id = ?",
        {status, summary, run});
  }

  Result<std::vector<RunRecord>> Runs(int64_t limit) override {
    std::vector<RunRecord> runs;
    ARROW_RETURN_NOT_OK(database_.Run(
        "SELECT id, started_at, finished_at, status, summary FROM _headrace_runs "
        "WHERE pipeline = ? ORDER BY id DESC LIMIT ?",
        {pipeline_, limit}, [&](const sqlite::Statement& row) {
          runs.push_back({row.Integer(0), row.Text(1), row.Text(2), row.Text(3), row.Text(4)});
        }));
    if (!runs.empty() && runs[0].status == "running") {
      // A run that is alive holds the lock.
      const auto free = FileLock::Try(lock_file_);
      if (free.ok() && free->has_value()) runs[0].status = "killed";
    }
    return runs;
  }

  Status StageDeadLetters(int64_t run, int64_t stage, const std::string& stream,
                          std::span<const RejectedRecord> records) override {
    return database_.Transact([&] {
      for (const RejectedRecord& record : records) {
        ARROW_RETURN_NOT_OK(database_.Run(
            "INSERT INTO _headrace_dead_letters (pipeline, run, stage, stream, record, reason) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            {pipeline_, run, stage, stream, record.json, record.reason}));
      }
      return Status::OK();
    });
  }

  Status ClaimDeadLetters(int64_t stage, int64_t epoch) override {
    return database_.Run(
        "UPDATE _headrace_dead_letters SET epoch = ? "
        "WHERE pipeline = ? AND stage = ? AND NOT settled",
        {epoch, pipeline_, stage});
  }

  Status DiscardUnsettledDeadLetters() override {
    return database_.Run("DELETE FROM _headrace_dead_letters WHERE pipeline = ? AND NOT settled",
                         {pipeline_});
  }

  Status ForEachDeadLetter(const std::function<void(const DeadLetter&)>& visit) override {
    return database_.Run(
        "SELECT run, stream, failed_at, record, reason FROM _headrace_dead_letters "
        "WHERE pipeline = ? AND settled ORDER BY id",
        {pipeline_}, [&](const sqlite::Statement& row) {
          visit({row.Integer(0), row.Text(1), row.Text(2), {row.Text(3), row.Text(4)}});
        });
  }

 private:
  sqlite::Database database_;
  fs::path lock_file_;
  std::string pipeline_;
  std::optional<FileLock> lock_;
};

Result<sqlite::Database> OpenAndMigrate(const fs::path& file) {
  ARROW_RETURN_NOT_OK(MakePrivateFolder(file.parent_path()));
  // Switching a new file to WAL does not wait for other processes that do the same.
  ARROW_ASSIGN_OR_RAISE(const FileLock opening, FileLock::Wait(file.string() + ".lock"));
  // Bookmarks and dead letters are users' data. SQLite gives its side files the same mode.
  ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(file));
  if (!exists) ARROW_RETURN_NOT_OK(OpenFile(file, O_CREAT | O_RDWR, kPrivateFile));
  ARROW_ASSIGN_OR_RAISE(auto database, sqlite::Database::Open(file, SQLITE_OPEN_READWRITE));
  int64_t version = 0;
  const Status readable = database.Run(
      "PRAGMA user_version", {}, [&](const sqlite::Statement& row) { version = row.Integer(0); });
  if (!readable.ok()) {
    return readable.WithMessage(readable.message(), ". Restore this state file or move it away; ",
                                "built-in destinations keep their own position.");
  }
  ARROW_RETURN_NOT_OK(CheckFormatVersion(version, kFormatVersion, Quote(file.string())));
  if (version == 0) {
    ARROW_RETURN_NOT_OK(database.Run("PRAGMA journal_mode = WAL"));
    ARROW_RETURN_NOT_OK(database.Transact([&] {
      return database.RunScript(Concat(kCreateTables, "PRAGMA user_version = ", kFormatVersion));
    }));
  }
  ARROW_RETURN_NOT_OK(database.Run("PRAGMA synchronous = FULL"));
  return database;
}

}  // namespace

Result<std::unique_ptr<StateStore>> OpenSqliteStore(const fs::path& file, std::string pipeline) {
  ARROW_ASSIGN_OR_RAISE(sqlite::Database database, OpenAndMigrate(file));
  fs::path lock_file =
      fs::path(file.string() + ".locks") / Concat(Slug(pipeline), "-", StableHash(pipeline));
  return std::make_unique<SqliteStore>(std::move(database), std::move(lock_file),
                                       std::move(pipeline));
}

}  // namespace headrace
