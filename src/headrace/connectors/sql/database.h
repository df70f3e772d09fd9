#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "headrace/core/columns.h"
#include "headrace/core/events.h"
#include "headrace/core/names.h"
#include "headrace/core/sql.h"

namespace headrace::sql {

/// Marks the tables that Headrace made. Stored, so it can never change.
inline constexpr std::string_view kOurMark = "_headrace";

struct Column {
  std::string name;
  /// As the catalog spells it.
  std::string type;
  bool not_null = false;
};

struct TableShape {
  /// None: there is no such table.
  std::vector<Column> columns;
  /// The types of such a table are never altered.
  bool made_by_user = false;
  /// An upsert must update its rows, since deleting and inserting them, which is faster, would not
  /// come to the same. There may be triggers, say.
  bool needs_updates = false;
};

struct TableName {
  std::string name;
  bool temporary = false;
};

/// A bulk load in progress. Its connection can do nothing else until `Finish`.
class Appender {
 public:
  virtual ~Appender() = default;
  virtual Status Append(const arrow::RecordBatch& batch) = 0;
  virtual Status Finish() = 0;
};

/// One connection to a destination, with all that differs from one database to the next. The rest
/// of this layer is what they share. Arguments named `value` are SQL expressions.
class Database {
 public:
  virtual ~Database() = default;

  virtual SqlConnection& connection() = 0;
  virtual NameRules names() const = 0;
  virtual std::string Qualified(const TableName& table) const = 0;

  /// The type in which values of `type` are stored without loss: one that `SqlType` knows.
  virtual TypePtr StoredType(const TypePtr& type) const = 0;
  virtual std::string SqlType(const arrow::DataType& type) const = 0;
  /// What a column holds, or null if no Arrow type says it.
  virtual TypePtr ArrowType(const std::string& sql_type) const = 0;
  /// Deals with the values that even their stored type cannot hold here.
  virtual Status RescueUnstorable(Rows& /*rows*/, DataErrorPolicy /*policy*/) const {
    return Status::OK();
  }

  /// Runs in the transaction that claims the pipeline, before anything else.
  virtual Status MakeSchema() { return Status::OK(); }
  /// Runs outside any transaction, before the streams' rows come.
  virtual Status MakeTypes(const std::vector<StreamPlan>& /*streams*/) { return Status::OK(); }
  virtual Result<TableShape> Describe(const std::string& table) = 0;
  /// Makes a table that `Describe` will know for ours.
  virtual Status Create(const std::string& table, const std::string& column_definitions) = 0;
  /// For a database that has helpers.
  virtual Status DropTablesStartingWith(const std::string& /*prefix*/) { return Status::OK(); }
  virtual Status Widen(const std::string& table, const Column& column, const std::string& to) = 0;
  /// Removes all rows, in a way that readers cannot see before the commit.
  virtual Status Clear(const std::string& table) {
    return connection().Execute("DELETE FROM " + Qualified({table}));
  }
  /// `columns` names columns of exactly its types. The table's others get their defaults.
  virtual Result<std::unique_ptr<Appender>> BeginAppend(const TableName& table,
                                                        const SchemaPtr& columns) = 0;

  virtual std::string CastSql(const std::string& value, const std::string& from,
                              const std::string& to) const = 0;
  /// True, or an error, where that cast would change the value.
  virtual std::string CastLosesSql(const std::string& value, const std::string& from,
                                   const std::string& to) const = 0;
  /// The text of what `keys` lead to in a JSON value.
  virtual std::string JsonTextSql(const std::string& value,
                                  std::span<const std::string> keys) const = 0;
  /// A number that orders texts that spell numbers or times; null for other texts.
  virtual std::string TextOrderSql(const std::string& value) const = 0;
  /// An equality that takes null for a value, and that a join can still use.
  virtual std::string SameSql(const std::string& left, const std::string& right) const {
    return left + " IS NOT DISTINCT FROM " + right;
  }
  /// Makes joins on these columns fast, where the database needs help with that.
  virtual Status PrepareJoin(const TableName& /*table*/,
                             const std::vector<std::string>& /*columns*/) {
    return Status::OK();
  }
  /// Waits for other upserts into the table, and keeps them waiting until the transaction ends.
  virtual Status TakeTurn(const std::string& /*table*/) { return Status::OK(); }
  /// Goes between the columns of an INSERT and its SELECT.
  virtual std::string_view insert_option() const { return ""; }
};

}  // namespace headrace::sql
