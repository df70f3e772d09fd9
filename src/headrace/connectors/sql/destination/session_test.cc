#include "headrace/connectors/sql/destination/session.h"

#include <unistd.h>

#include <future>
#include <random>

#include <arrow/api.h>
#include <sqlite3.h>

#include "expect.h"
#include "headrace/base/text.h"
#include "headrace/connectors/sqlite/database.h"

// The layer that all databases share, on a real SQLite: as itself, and posing as a database that
// spells SQL otherwise and commits with each change of a table, as MySQL does.

namespace headrace::sql {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using Cells = SqlConnection::Row;

class OtherDialect final : public Dialect {
 public:
  NameRules names() const override { return own_.names(); }
  TypePtr StoredType(const TypePtr& type) const override { return own_.StoredType(type); }
  std::string SqlType(const arrow::DataType& type) const override { return own_.SqlType(type); }
  TypePtr ArrowType(const std::string& type) const override { return own_.ArrowType(type); }
  std::string CastSql(const std::string& value, const std::string& from_type,
                      const std::string& to_type) const override {
    return own_.CastSql(value, from_type, to_type);
  }
  std::string CastLosesSql(const std::string& value, const std::string& from_type,
                           const std::string& to_type) const override {
    return own_.CastLosesSql(value, from_type, to_type);
  }
  std::string JsonTextSql(const std::string& value,
                          std::span<const std::string> keys) const override {
    return own_.JsonTextSql(value, keys);
  }
  std::string JsonMemberSql(const std::string& value, const std::string& key) const override {
    return own_.JsonMemberSql(value, key);
  }
  std::string RowTextSql(const std::vector<std::string>& values) const override {
    return own_.RowTextSql(values);
  }
  std::string RowIdSql(const std::string& alias) const override { return own_.RowIdSql(alias); }
  std::string TextOrderSql(const std::string& value) const override {
    return own_.TextOrderSql(value);
  }
  std::string InstantSql(const std::string& micros) const override {
    return own_.InstantSql(micros);
  }

  // Lower case tells these from whatever the shared layer might spell by itself.
  std::string Name(std::string_view name) const override { return Concat("`", name, "`"); }
  std::string AsTextSql(const std::string& value) const override { return value + " || ''"; }
  std::string SameSql(const std::string& left, const std::string& right) const override {
    return Concat(left, " is ", right);
  }
  std::string DifferSql(const std::string& left, const std::string& right) const override {
    return Concat(left, " is not ", right);
  }
  std::string HighestFirstSql(const std::string& value) const override {
    return Concat(value, " is null, ", value, " desc");
  }
  std::string UpdateSql(const std::string& table, const std::vector<Assignment>& changes,
                        const std::string& from, const std::string& condition) const override {
    return "update" + Dialect::UpdateSql(table, changes, from, condition).substr(6);
  }
  std::string OnConflictSql(const std::string& key, const std::string& column) const override {
    return AsciiLower(Dialect::OnConflictSql(key, column));
  }
  std::string CreateTemporarySql(const std::string& name, const std::string& body) const override {
    return Concat("create temporary table ", name, " ", body);
  }
  std::string DropTemporarySql(const std::string& table) const override {
    return "drop table " + table;
  }
  bool has_transactional_ddl() const override { return false; }

 private:
  const Dialect& own_ = sqlite::GetDialect();
};

/// Refuses the standard spellings, and any change of a table within a transaction.
class OtherDatabase final : public Database, private SqlConnection {
 public:
  explicit OtherDatabase(std::unique_ptr<Database> inner) : inner_(std::move(inner)) {}

  SqlConnection& connection() override { return *this; }
  const Dialect& dialect() const override { return dialect_; }
  std::string Qualified(const TableName& table) const override {
    return (table.temporary ? "temp." : "main.") + dialect_.Name(table.name);
  }
  Result<TableShape> Describe(const std::string& table) override { return inner_->Describe(table); }
  Status Create(const std::string& table, const std::string& columns) override {
    return MayChangeTables() & inner_->Create(table, columns);
  }
  Status Widen(const std::string& table, const Column& column, const std::string& to) override {
    return MayChangeTables() & inner_->Widen(table, column, to);
  }
  Status PrepareJoin(const TableName& table, const std::vector<std::string>& columns) override {
    return table.temporary ? Status::OK() : MayChangeTables() & inner_->PrepareJoin(table, columns);
  }
  Result<std::unique_ptr<Appender>> BeginAppend(const TableName& table,
                                                const SchemaPtr& columns) override {
    return inner_->BeginAppend(table, columns);
  }

 private:
  Status MayChangeTables() const {
    return in_transaction_ ? Status::Invalid("DDL in a transaction") : Status::OK();
  }

  static Status CheckSpelling(const std::string& sql) {
    for (const char* standard : {"\"", "ON CONFLICT", "NULLS LAST", "DISTINCT FROM", " AS TEXT)",
                                 "TEMP TABLE", "DROP TABLE", "UPDATE main.`items`"}) {
      if (sql.find(standard) != std::string::npos) return Status::Invalid(standard, " in ", sql);
    }
    return Status::OK();
  }

  Status Execute(const std::string& sql) override {
    if (sql == "BEGIN" || sql == "COMMIT" || sql == "ROLLBACK") in_transaction_ = sql == "BEGIN";
    if (sql.starts_with("ALTER")) ARROW_RETURN_NOT_OK(MayChangeTables());
    return CheckSpelling(sql) & inner_->connection().Execute(sql);
  }
  Status ForEachRow(const std::string& sql, const RowVisitor& visit) override {
    return CheckSpelling(sql) & inner_->connection().ForEachRow(sql, visit);
  }

  std::unique_ptr<Database> inner_;
  OtherDialect dialect_;
  bool in_transaction_ = false;
};

/// A version of the row `id`. Without a value it is a deletion.
struct Version {
  std::optional<std::string> value;
  std::optional<int64_t> at;
  int64_t id = 1;
};

template <typename Builder, typename Value>
ArrayPtr ArrayOf(const std::vector<std::optional<Value>>& values) {
  Builder builder;
  for (const auto& value : values)
    EXPECT_TRUE((value ? builder.Append(*value) : builder.AppendNull()).ok());
  return builder.Finish().ValueOrDie();
}

const auto kIntegers = ArrayOf<arrow::Int64Builder, int64_t>;
const auto kTexts = ArrayOf<arrow::StringBuilder, std::string>;

BatchPtr BatchOf(const std::vector<std::string>& names, const arrow::ArrayVector& columns) {
  return arrow::RecordBatch::FromStructArray(arrow::StructArray::Make(columns, names).ValueOrDie())
      .ValueOrDie();
}

BatchPtr BatchOf(std::span<const Version> versions) {
  std::vector<std::optional<int64_t>> ids;
  std::vector<std::optional<int64_t>> times;
  std::vector<std::optional<std::string>> values;
  std::vector<std::optional<std::string>> deletions;
  for (const auto& [value, at, id] : versions) {
    ids.emplace_back(id);
    times.push_back(at);
    values.push_back(value);
    deletions.push_back(value ? std::nullopt : std::optional<std::string>("now"));
  }
  return BatchOf({"id", "v", "at", "deleted"},
                 {kIntegers(ids), kTexts(values), kIntegers(times), kTexts(deletions)});
}

/// The parameter says whether SQLite poses as the other database.
class SqlSessionTest : public testing::TestWithParam<bool> {
 protected:
  std::unique_ptr<Database> Connect() const {
    auto database =
        sqlite::OpenDatabase(folder_.path() / "db", SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, {})
            .ValueOrDie();
    EXPECT_TRUE(database->connection().Execute("PRAGMA synchronous = OFF").ok());
    return database;
  }

  std::unique_ptr<WriteSession> Open() {
    std::unique_ptr<Database> database = Connect();
    if (GetParam()) database = std::make_unique<OtherDatabase>(std::move(database));
    auto session =
        OpenSession(std::move(database), {.pipeline = "p", .spool_folder = folder_.path()},
                    {.resources = resources_, .log = &log_})
            .ValueOrDie();
    EXPECT_TRUE(session->Prepare({stream_}).ok());
    return session;
  }

  Status Commit(WriteSession& session, const BatchPtr& batch) {
    Rows rows{.batch = batch};
    ARROW_RETURN_NOT_OK(session.Adapt(rows));
    std::vector<TableLoad> loads(1);
    ARROW_ASSIGN_OR_RAISE(loads[0].stages.emplace_back(), session.NewStage(0));
    ARROW_RETURN_NOT_OK(loads[0].stages[0]->Write(rows.batch));
    return session.Commit(std::move(loads), {.epoch = ++epoch_}).status();
  }

  /// Loads them into a new table, with a commit after every `step`.
  void Upsert(std::span<const Version> versions, size_t step) {
    ASSERT_OK(Connect()->connection().Execute("DROP TABLE IF EXISTS items"));
    const auto session = Open();
    for (size_t at = 0; at < versions.size(); at += step) {
      ASSERT_OK(
          Commit(*session, BatchOf(versions.subspan(at, std::min(step, versions.size() - at)))));
    }
  }

  std::vector<Cells> Select(const std::string& sql) const {
    return Connect()->connection().Select(sql).ValueOrDie();
  }

  ScratchFolder folder_ =
      ScratchFolder::Make(fs::path(testing::TempDir()) / Concat("headrace-tests-", ::geteuid()))
          .ValueOrDie();
  Log log_{LogLevel::kError, nullptr};
  StreamPlan stream_{.info = {.id = {"items"},
                              .schema = arrow::schema(arrow::FieldVector()),
                              .deleted_column = "deleted"},
                     .write_mode = WriteMode::kUpsert,
                     .cursor = {"at"},
                     .primary_key = {{"id"}},
                     .table = "items"};
  int64_t epoch_ = 0;
  Resources resources_;
};

INSTANTIATE_TEST_SUITE_P(Dialects, SqlSessionTest, testing::Bool());

TEST_P(SqlSessionTest, AnUpsertEndsAsRowByRowWouldWhereverCommitsFall) {
  std::mt19937 chance(1);
  for (int round = 0; round < 40; ++round) {
    std::vector<Version> versions;
    std::map<int64_t, Version> model;
    for (int n = 0; n < 30; ++n) {
      Version& next = versions.emplace_back(Version{.id = static_cast<int64_t>(chance() % 6)});
      if (chance() % 3 != 0) next.value = Concat("v", n);
      if (chance() % 5 != 0) next.at = chance() % 4;
      const auto old = model.find(next.id);
      if (old != model.end() && old->second.at && next.at && next.at < old->second.at) continue;
      model[next.id] = next;
      if (!next.value) model.erase(next.id);
    }
    std::vector<Cells> expected;
    for (const auto& [id, row] : model) expected.push_back({Concat(id), row.value.value_or("")});

    for (const size_t step : {1, 7, 30}) {
      Upsert(versions, step);
      ASSERT_EQ(Select("SELECT id, v FROM items ORDER BY id"), expected)
          << "round " << round << ", step " << step;
    }
  }
}

TEST_P(SqlSessionTest, ATableGainsAndWidensColumnsBetweenCommits) {
  const auto session = Open();
  ASSERT_OK(Commit(*session, BatchOf({"id", "n"}, {kIntegers({1, 2}), kIntegers({10, 20})})));
  ASSERT_OK(Commit(*session,
                   BatchOf({"id", "n", "tag"}, {kIntegers({2}), kTexts({"n/a"}), kTexts({"x"})})));
  EXPECT_THAT(Select("SELECT id, quote(n), tag FROM items ORDER BY id"),
              ElementsAre(Cells{"1", "'10'", ""}, Cells{"2", "'n/a'", "x"}));
  EXPECT_THAT(Select("SELECT count(*) FROM pragma_index_list('items')"), ElementsAre(Cells{"1"}));
}

TEST_P(SqlSessionTest, ACommitThatFailsKeepsNeitherRowsNorReceiptAndCanBeRepeated) {
  ASSERT_OK(Connect()->connection().Execute("CREATE TABLE items (id INTEGER CHECK (id < 9))"));
  ASSERT_OK(Commit(*Open(), BatchOf({"id"}, {kIntegers({1})})));
  EXPECT_THAT(Commit(*Open(), BatchOf({"id", "tag"}, {kIntegers({2, 9}), kTexts({"x", "y"})})),
              FailsWith("CHECK"));
  EXPECT_THAT(Select("SELECT id FROM items"), ElementsAre(Cells{"1"}));
  EXPECT_EQ(Open()->receipt().epoch, 1);
  // Only where DDL cannot be rolled back does the new column stay.
  EXPECT_EQ(Select("SELECT name FROM pragma_table_info('items')").size(), GetParam() ? 2 : 1);

  ASSERT_OK(Commit(*Open(), BatchOf({"id", "tag"}, {kIntegers({2}), kTexts({"x"})})));
  EXPECT_THAT(Select("SELECT id, tag FROM items ORDER BY id"),
              ElementsAre(Cells{"1", ""}, Cells{"2", "x"}));
}

TEST_P(SqlSessionTest, RowsAreSpooledAndSpilledWhileEarlierOnesCommit) {
  resources_.max_memory = 64 << 10;
  const auto session = Open();
  std::future<Result<int64_t>> in_flight;
  for (int64_t round = 0; round < 10; ++round) {
    std::vector<TableLoad> loads(1);
    loads[0].stages.push_back(session->NewStage(0).ValueOrDie());
    for (int64_t id = round; id < 200; ++id) {
      Rows rows{.batch = BatchOf({"id", "n"}, {kIntegers({id}), kIntegers({round})})};
      ASSERT_OK(session->Adapt(rows));
      ASSERT_OK(loads[0].stages[0]->Write(rows.batch));
    }
    ASSERT_OK(in_flight.valid() ? in_flight.get().status() : Status::OK());
    ASSERT_TRUE(session->Seal(loads));
    in_flight = std::async(std::launch::async, &WriteSession::Commit, session.get(),
                           std::move(loads), Receipt{.epoch = ++epoch_});
  }
  ASSERT_OK(in_flight.get().status());
  EXPECT_THAT(Select("SELECT count(*), sum(n = min(id, 9)) FROM items"),
              ElementsAre(Cells{"200", "200"}));
}

TEST_P(SqlSessionTest, ASessionThatWasTakenOverShapesNothing) {
  const auto earlier = Open();
  const auto later = Open();
  EXPECT_THAT(Commit(*earlier, BatchOf({"id"}, {kIntegers({1})})), FailsWith("taken over"));
  EXPECT_THAT(Select("SELECT name FROM sqlite_schema WHERE name = 'items'"), IsEmpty());
}

}  // namespace
}  // namespace headrace::sql
