#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "headrace/core/columns.h"

namespace headrace::sql {

/// A database's names for Arrow's types, as its catalog spells them. `T[]` is a list.
class TypeNames {
 public:
  /// Of several entries for one type the first is the name to write. `decimal` is the word before
  /// `(precision,scale)`, or empty if the database has no such type.
  TypeNames(std::vector<std::pair<std::string, TypePtr>> entries, std::string decimal)
      : entries_(std::move(entries)), decimal_(std::move(decimal)) {}

  /// Empty for a type without a name.
  std::string NameOf(const arrow::DataType& type) const;
  /// Null for a name without a type.
  TypePtr TypeOf(std::string_view name) const;

 private:
  std::vector<std::pair<std::string, TypePtr>> entries_;
  std::string decimal_;
};

}  // namespace headrace::sql
