#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "headrace/codec/evolution.h"
#include "headrace/connectors/duckdb/api.h"

namespace headrace::duckdb {

struct TableName {
  std::string catalog;
  std::string schema;
  std::string table;

  std::string Sql() const;
};

/// Owns one of DuckDB's handles.
class Owned {
 public:
  template <typename Destroy>
  explicit Owned(Destroy* destroy)
      : destroy_([destroy](Api::Handle* handle) { destroy(handle); }) {}
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() {
    if (handle_ != nullptr) destroy_(&handle_);
  }

  Api::Handle get() const { return handle_; }
  Api::Handle* out() { return &handle_; }

 private:
  Api::Handle handle_ = nullptr;
  std::function<void(Api::Handle*)> destroy_;
};

/// An in-memory DuckDB that never downloads extensions, with one connection. Files are attached.
class Connection {
 public:
  using Row = std::vector<std::string>;
  using BatchVisitor = std::function<Status(const BatchPtr&)>;

  static Result<std::unique_ptr<Connection>> Open(const std::string& library,
                                                  std::map<std::string, std::string> options);

  Status Execute(const std::string& sql) const;
  /// The values of one SELECT as text, with NULL as the empty string.
  Result<std::vector<Row>> Select(const std::string& sql) const;
  /// Whether the SELECT returns any row.
  Result<bool> Any(const std::string& sql) const;

  /// Appends the batches that `produce` gives its visitor. They have `schema`, whose fields name
  /// columns of the same types; the table's other columns get their defaults.
  Status Append(const TableName& table, const arrow::Schema& schema,
                const std::function<Status(const BatchVisitor&)>& produce) const;

 private:
  explicit Connection(const Api& api)
      : api_(api), database_(api.close), connection_(api.disconnect) {}

  Status Query(const std::string& sql, std::vector<Row>* rows) const;
  Status TakeError(Api::Handle error) const;

  const Api& api_;
  Owned database_;
  Owned connection_;
};

}  // namespace headrace::duckdb
