#pragma once

#include <string>
#include <vector>

#include "headrace/connectors/sql/destination/precommitted_table.h"
#include "headrace/connectors/sql/destination/table.h"
#include "headrace/connectors/sql/destination/table_log.h"
#include "headrace/table/spool.h"

namespace headrace::sql {

/// `name` is `field` or `column`.
arrow::FieldVector FieldsOf(const std::vector<Placement>& placements,
                            std::string Placement::* name);

/// Decides which columns a table needs for some rows, and gives it them.
class Shaper {
 public:
  Shaper(Database& database, const StreamPlan& stream, const Table& table, TableLog& log)
      : database_(database),
        dialect_(database.dialect()),
        stream_(stream),
        table_(table),
        log_(log) {}

  /// For the rows of `spools` and `tables`. Changes nothing.
  Result<std::vector<Placement>> Place(const std::vector<const Spool*>& spools,
                                       const std::vector<PrecommittedTable>& tables) const;
  /// Makes or widens the table as need be.
  Status Shape(const std::vector<Placement>& placements) const;

 private:
  Status KeepStoredIntegersExact(Placement& placement) const;
  void ReportRespeltKey(const Placement& placement, const std::vector<const Spool*>& spools) const;
  Status Alter(const Placement& placement) const;

  Database& database_;
  const Dialect& dialect_;
  const StreamPlan& stream_;
  const Table& table_;
  TableLog& log_;
};

}  // namespace headrace::sql
