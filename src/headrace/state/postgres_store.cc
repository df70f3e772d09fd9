#include "headrace/core/text.h"
#include "headrace/drivers/postgres/connection.h"
#include "headrace/state/backends.h"
#include "headrace/state/sql_store.h"

namespace headrace {
namespace {

/// The lock is an advisory one, which the server releases when our session ends.
class PostgresStore final : public SqlStore {
 public:
  PostgresStore(postgres::Address address, std::string pipeline)
      : SqlStore(std::move(pipeline)), address_(std::move(address)) {}

  Status Open() {
    ARROW_RETURN_NOT_OK(Connect());
    return connection_->Transact([this]() -> Status {
      ARROW_RETURN_NOT_OK(
          connection_->Execute(Concat("SELECT pg_advisory_xact_lock(", LockKey(""), ")")));
      ARROW_ASSIGN_OR_RAISE(
          const bool made,
          connection_->Any("SELECT 1 FROM pg_tables WHERE tablename = '_headrace_format' "
                           "AND schemaname = ANY(current_schemas(false))"));
      return CreateTables(*connection_, made, "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
                          "the state in " + address_.Describe());
    });
  }

 private:
  static int64_t LockKey(const std::string& name) {
    return static_cast<int64_t>(StableHash64("_headrace " + name) >> 1);
  }

  /// A session may have ended unseen while the run was busy elsewhere, and the lock with it.
  Result<SqlConnection*> Connect() override {
    if (connection_ && connection_->Execute("SELECT").ok()) return connection_.get();
    connection_.reset();
    ARROW_ASSIGN_OR_RAISE(auto fresh, postgres::Connection::Open(address_));
    if (holds_lock_) {
      ARROW_ASSIGN_OR_RAISE(const bool again, TryLockOn(*fresh));
      if (!again) return AlreadyRunning();
    }
    connection_ = std::move(fresh);
    return connection_.get();
  }

  Result<bool> TryLockOn(SqlConnection& connection) const {
    return connection.Any(Concat("SELECT 1 WHERE pg_try_advisory_lock(", LockKey(pipeline()), ")"));
  }

  Result<bool> TryLock() override {
    ARROW_ASSIGN_OR_RAISE(SqlConnection * connection, Connect());
    ARROW_ASSIGN_OR_RAISE(holds_lock_, TryLockOn(*connection));
    return holds_lock_;
  }

  bool LockIsFree() override {
    return connection_
        ->Any(Concat("SELECT 1 WHERE pg_try_advisory_xact_lock(", LockKey(pipeline()), ")"))
        .ValueOr(false);
  }

  postgres::Address address_;
  std::unique_ptr<postgres::Connection> connection_;
  bool holds_lock_ = false;
};

}  // namespace

Result<std::unique_ptr<StateStore>> OpenPostgresStore(const std::string& connection,
                                                      std::string pipeline, Log& log) {
  ARROW_ASSIGN_OR_RAISE(postgres::Address address,
                        At(postgres::Address::Parse(connection, log), "'state.connection'"));
  auto store = std::make_unique<PostgresStore>(std::move(address), std::move(pipeline));
  ARROW_RETURN_NOT_OK(At(store->Open(), "state"));
  return store;
}

}  // namespace headrace
