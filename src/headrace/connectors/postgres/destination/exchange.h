#pragma once

#include <string>

#include "headrace/connectors/postgres/destination/row_set.h"
#include "headrace/connectors/sql/destination/database.h"
#include "headrace/drivers/postgres/connection.h"

namespace headrace::postgres {

/// Puts new rows in the place of stored ones, and writes only those that differ.
///
/// The stored rows are read back and compared here, in the binary form in which the new ones would
/// be sent. A join in the server would first have to store every new row. Values that are the same
/// but are sent in other bytes are merely written again.
class Exchanger {
 public:
  /// `connection` is that of `database`, and is in a transaction. Hashes are kept in `scratch`.
  Exchanger(sql::Database& database, Connection& connection, const sql::Exchange& exchange,
            fs::path scratch, WaitPolicy wait_policy);

  Status FromBatches(const sql::BatchSource& incoming);
  Status FromTable(const std::string& incoming);

 private:
  class TableRows;

  /// Runs `read_both`, which fills the two sets, pairs them, and deletes the unpaired `stored`
  /// rows. False if all had to go, so that no pair counts.
  Result<bool> DeleteUnpaired(TableRows& stored, RowSet& incoming,
                              const std::function<Status()>& read_both);
  Status Delete(const std::string& condition);

  sql::Database& database_;
  Connection& connection_;
  const sql::Exchange& exchange_;
  std::string table_;
  fs::path scratch_;
  WaitPolicy wait_policy_;
  uint64_t seed_;
};

}  // namespace headrace::postgres
