#pragma once

#include <map>
#include <string>
#include <vector>

#include "headrace/codec/spool.h"
#include "headrace/connectors/duckdb/connection.h"
#include "headrace/core/catalog.h"
#include "headrace/core/log.h"

namespace headrace::duckdb {

/// One table during one transaction.
class Table {
 public:
  static Result<Table> Describe(const Connection& connection, TableName name);

  bool exists() const { return !columns_.empty(); }

  /// Creates or widens the table to hold `spools`, then loads them as `stream` says.
  Status Load(const StreamPlan& stream, bool replace, const std::vector<const Spool*>& spools,
              Log& log);

 private:
  struct Column {
    std::string name;
    std::string sql_type;
    /// Null if the user chose a type that Headrace does not. Such a column is never altered.
    std::shared_ptr<arrow::DataType> type;
  };

  Table(const Connection& connection, TableName name)
      : connection_(connection), name_(std::move(name)) {}

  const Column* FindColumn(const std::string& name) const;
  std::string ColumnFor(const std::string& field, const arrow::Schema& incoming);
  Result<SchemaPtr> ChooseTypes(const std::vector<const Spool*>& spools);
  Status Create(const arrow::Schema& schema);
  Status Alter(const arrow::Schema& schema, Log& log);
  Status Append(const TableName& table, const SchemaPtr& schema,
                const std::vector<const Spool*>& spools, bool numbered) const;
  Result<std::string> ColumnDefinitions(const arrow::Schema& schema) const;
  Status CastToUserTypes(const TableName& staged, const arrow::Schema& schema) const;
  Status Upsert(const StreamPlan& stream, const TableName& staged, const arrow::Schema& schema);

  const Connection& connection_;
  TableName name_;
  bool made_by_user_ = false;
  std::vector<Column> columns_;
  std::map<std::string, std::string> column_by_field_;
};

}  // namespace headrace::duckdb
