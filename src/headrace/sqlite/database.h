#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <variant>

#include <sqlite3.h>

#include "headrace/core/files.h"

namespace headrace::sqlite {

using Argument = std::variant<int64_t, std::string_view>;

/// A prepared statement, and the row that it stands on.
class Statement {
 public:
  explicit Statement(sqlite3_stmt* handle) : handle_(handle, &sqlite3_finalize) {}

  sqlite3_stmt* handle() const { return handle_.get(); }
  int64_t Integer(int column) const { return sqlite3_column_int64(handle(), column); }
  /// Empty for NULL.
  std::string Text(int column) const;

 private:
  std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)> handle_;
};

/// One connection. Every error names the file.
class Database {
 public:
  using RowVisitor = std::function<void(const Statement&)>;

  /// `flags` as for `sqlite3_open_v2`.
  static Result<Database> Open(const fs::path& file, int flags);

  Result<Statement> Prepare(std::string_view sql) const;
  /// Moves to the next row; false after the last.
  Result<bool> Step(const Statement& statement) const;

  /// Runs one statement.
  Status Run(std::string_view sql, std::initializer_list<Argument> arguments = {},
             const RowVisitor& visit = nullptr) const;
  /// Runs several statements that take no arguments.
  Status RunScript(const std::string& sql) const;
  /// Commits if `body` succeeds, and rolls back otherwise.
  Status Transact(const std::function<Status()>& body) const;

 private:
  Database(sqlite3* handle, fs::path file)
      : handle_(handle, &sqlite3_close_v2), file_(std::move(file)) {}
  Status Check(int code) const;

  std::unique_ptr<sqlite3, decltype(&sqlite3_close_v2)> handle_;
  fs::path file_;
};

}  // namespace headrace::sqlite
