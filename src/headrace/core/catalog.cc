#include "headrace/core/catalog.h"

#include <algorithm>

#include <arrow/type.h>

namespace headrace {

template <>
const std::vector<std::string>& EnumNames<SyncMode>() {
  static const std::vector<std::string> kNames = {"full_refresh", "incremental"};
  return kNames;
}

template <>
const std::vector<std::string>& EnumNames<WriteMode>() {
  static const std::vector<std::string> kNames = {"append", "replace", "upsert"};
  return kNames;
}

template <>
const std::vector<std::string>& EnumNames<DataErrorPolicy>() {
  static const std::vector<std::string> kNames = {"rescue", "dlq", "skip", "fail"};
  return kNames;
}

template <>
const std::vector<std::string>& EnumNames<EvolutionPolicy::Column>() {
  static const std::vector<std::string> kNames = {"add", "ignore", "fail"};
  return kNames;
}

template <>
const std::vector<std::string>& EnumNames<EvolutionPolicy::Type>() {
  static const std::vector<std::string> kNames = {"coerce", "fail", "null"};
  return kNames;
}

std::vector<std::string> StreamPlan::SelectedColumns() const {
  std::vector<std::string> names = info.schema->field_names();
  std::erase_if(names, [this](const std::string& name) { return !Selects(name); });
  return names;
}

bool StreamPlan::Selects(std::string_view column) const {
  const auto listed = [&](const std::vector<std::string>& names) {
    return std::ranges::find(names, column) != names.end();
  };
  // Without its marker a deletion would be loaded as an update.
  if (write_mode == WriteMode::kUpsert && !column.empty() && column == info.deleted_column) {
    return true;
  }
  return (!columns || listed(*columns)) && !listed(excluded_columns);
}

}  // namespace headrace
