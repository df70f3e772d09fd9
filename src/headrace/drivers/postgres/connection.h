#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>

#include <libpq-fe.h>

#include "headrace/core/sql.h"
#include "headrace/drivers/postgres/address.h"

namespace headrace::postgres {

/// One session, in UTF-8 and UTC. An error says whether the server may recover by itself.
class Connection final : public SqlConnection {
 public:
  using Answer = std::unique_ptr<PGresult, decltype(&PQclear)>;

  /// Once `stop` is set, any wait for the server cancels the statement and returns.
  static Result<std::unique_ptr<Connection>> Open(const Address& address,
                                                  std::stop_token stop = {});

  Status Execute(const std::string& sql) override;
  Status ForEachRow(const std::string& sql, const RowVisitor& visit) override;
  /// A statement must see what others committed while it waited for their locks.
  Status Begin() override { return Execute("BEGIN ISOLATION LEVEL READ COMMITTED"); }

  bool broken() const { return PQstatus(handle_.get()) != CONNECTION_OK; }

  /// The columns that a query would return. Does not run it.
  Result<Answer> DescribeQuery(const std::string& sql);

  /// Runs a COPY TO STDOUT. Each message is one row, but for the header and the trailer.
  Status CopyOut(const std::string& sql, const std::function<Status(std::string_view)>& consume);

  /// Starts a COPY FROM STDIN, which `EndCopy` must follow.
  Status BeginCopy(const std::string& sql);
  Status PutCopyData(std::string_view bytes);
  Status EndCopy();

 private:
  Connection(PGconn* handle, std::stop_token stop)
      : handle_(handle, &PQfinish), stop_(std::move(stop)) {}

  Status Send(const std::string& sql);
  Status AwaitInput();
  /// Takes every result of the last statement, up to the start of a COPY, and gives the first
  /// error.
  Status Drain(const RowVisitor& visit);
  Status Failure(const PGresult* answer) const;

  std::unique_ptr<PGconn, decltype(&PQfinish)> handle_;
  std::stop_token stop_;
};

}  // namespace headrace::postgres
