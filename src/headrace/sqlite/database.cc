#include "headrace/sqlite/database.h"

#include "headrace/core/text.h"

namespace headrace::sqlite {
namespace {

constexpr int kBusyMilliseconds = 10'000;

}  // namespace

std::string Statement::Text(int column) const {
  const auto* bytes = reinterpret_cast<const char*>(sqlite3_column_text(handle(), column));
  if (bytes == nullptr) return "";
  return {bytes, static_cast<size_t>(sqlite3_column_bytes(handle(), column))};
}

Result<Database> Database::Open(const fs::path& file, int flags) {
  sqlite3* handle = nullptr;
  const int code = sqlite3_open_v2(file.c_str(), &handle, flags | SQLITE_OPEN_NOMUTEX, nullptr);
  Database database(handle, file);
  ARROW_RETURN_NOT_OK(database.Check(code));
  sqlite3_busy_timeout(handle, kBusyMilliseconds);
  return database;
}

Status Database::Check(int code) const {
  if (code == SQLITE_OK || code == SQLITE_ROW || code == SQLITE_DONE) return Status::OK();
  const ErrorCategory category =
      code == SQLITE_BUSY ? ErrorCategory::kTransientDb : ErrorCategory::kInternal;
  return Error(category, Quote(file_.string()), ": ", sqlite3_errmsg(handle_.get()));
}

Result<Statement> Database::Prepare(std::string_view sql) const {
  sqlite3_stmt* handle = nullptr;
  ARROW_RETURN_NOT_OK(Check(sqlite3_prepare_v2(handle_.get(), sql.data(),
                                               static_cast<int>(sql.size()), &handle, nullptr)));
  return Statement(handle);
}

Result<bool> Database::Step(const Statement& statement) const {
  const int code = sqlite3_step(statement.handle());
  ARROW_RETURN_NOT_OK(Check(code));
  return code == SQLITE_ROW;
}

Status Database::Run(std::string_view sql, std::initializer_list<Argument> arguments,
                     const RowVisitor& visit) const {
  ARROW_ASSIGN_OR_RAISE(const Statement statement, Prepare(sql));
  int index = 0;
  for (const Argument& argument : arguments) {
    ++index;
    if (const auto* text = std::get_if<std::string_view>(&argument)) {
      // A null pointer would bind NULL.
      ARROW_RETURN_NOT_OK(
          Check(sqlite3_bind_text64(statement.handle(), index, text->empty() ? "" : text->data(),
                                    text->size(), SQLITE_STATIC, SQLITE_UTF8)));
    } else {
      ARROW_RETURN_NOT_OK(
          Check(sqlite3_bind_int64(statement.handle(), index, std::get<int64_t>(argument))));
    }
  }
  while (true) {
    ARROW_ASSIGN_OR_RAISE(const bool has_row, Step(statement));
    if (!has_row) return Status::OK();
    if (visit) visit(statement);
  }
}

Status Database::RunScript(const std::string& sql) const {
  return Check(sqlite3_exec(handle_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

Status Database::Transact(const std::function<Status()>& body) const {
  ARROW_RETURN_NOT_OK(Run("BEGIN IMMEDIATE"));
  Status status = body();
  if (status.ok()) status = Run("COMMIT");
  if (!status.ok()) std::ignore = Run("ROLLBACK");
  return status;
}

}  // namespace headrace::sqlite
