#pragma once

#include <string>
#include <vector>

#include "headrace/connectors/sql/table.h"

namespace headrace::sql {

/// Numbers the rows of a staged table, from 1, in the order in which they came.
inline const std::string kArrivalColumn = "_headrace_arrival";

/// Moves staged rows into their table, in SQL that every database takes.
class Merge {
 public:
  /// `staged` is a subquery with the placements' columns in their final types, and arrival numbers.
  Merge(Database& database, const StreamPlan& stream, const Table& table,
        const std::vector<Placement>& placements, std::string staged);

  Status Insert(const std::string& condition = "true") const;

  /// As if row by row: a version of a key replaces the one before it unless both have a cursor and
  /// its own is older, and a deletion then removes the row. So the result does not depend on where
  /// commits fall.
  Status Upsert() const;

 private:
  const Placement* Find(const std::string& field) const;
  // SQL about a row of the table called `alias`. Each gives nothing if the columns are not there.
  std::string Value(const std::string& alias, const FieldPath& path) const;
  std::string Original(const std::string& alias, const std::string& field) const;
  std::vector<std::string> Key(const std::string& alias) const;
  /// The cursor, in a form that sorts by age.
  std::string Age(const std::string& alias) const;
  std::string IsDeletion(const std::string& alias) const;

  Status ChooseWinners() const;
  Result<std::string> SameKeySql() const;
  std::string Assignments() const;

  Database& database_;
  const StreamPlan& stream_;
  const Table& table_;
  const std::vector<Placement>& placements_;
  std::string staged_;
  std::string target_;
  std::string winners_;
};

}  // namespace headrace::sql
