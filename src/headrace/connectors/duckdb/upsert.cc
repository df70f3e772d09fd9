#include "headrace/connectors/duckdb/upsert.h"

#include <span>

#include <arrow/type.h>

#include "headrace/core/columns.h"
#include "headrace/core/json.h"
#include "headrace/core/names.h"
#include "headrace/core/text.h"

namespace headrace::duckdb {
namespace {

constexpr const char* kNull = "NULL::VARCHAR";

std::string Extract(const std::string& json, std::span<const std::string> keys) {
  Json::json_pointer pointer;
  for (const std::string& key : keys) pointer /= ReplaceAll(key, std::string(1, '\0'), "");
  return Concat("json_extract_string(", json, ", ", SqlString(pointer.to_string()), ")");
}

/// SQL for the values of one row of the table called `alias`.
class RowSql {
 public:
  RowSql(const StreamPlan& stream, const UpsertColumns& columns, std::string alias)
      : stream_(stream), columns_(columns), alias_(std::move(alias)) {}

  std::vector<std::string> Key() const {
    std::vector<std::string> parts;
    for (const FieldPath& path : stream_.primary_key) {
      parts.push_back(Value(path));
      // Two keys that were both rescued to the same nearest value are still two keys.
      parts.push_back(Original(path[0]));
    }
    return parts;
  }

  /// The cursor, in a form that sorts by age; null if there is none.
  std::string Age() const {
    const FieldPath& cursor = stream_.cursor;
    if (cursor.empty() || !columns_.contains(cursor[0])) return kNull;
    const auto& type = columns_.at(cursor[0]).type;
    const bool text = type && (type->id() == arrow::Type::STRING || IsJson(*type));
    if (!text && cursor.size() == 1) return Value(cursor);
    // As text "10" comes before "9". What is neither a number nor a time has no order we can know.
    const std::string value = IsJson(type ? *type : *JsonType()) && cursor.size() == 1
                                  ? Extract(Value(cursor), {})
                                  : Value(cursor);
    return Concat("coalesce(TRY_CAST(", value, " AS DECIMAL(38, 9)), epoch_us(TRY_CAST(", value,
                  " AS TIMESTAMPTZ)))");
  }

  std::string IsDeletion() const {
    const std::string& column = stream_.info.deleted_column;
    if (column.empty() || !columns_.contains(column)) return "false";
    return Concat("(nullif(", Value({column}), "::VARCHAR, '') IS NOT NULL OR nullif(",
                  Original(column), ", '') IS NOT NULL)");
  }

 private:
  std::string Value(const FieldPath& path) const {
    const auto column = columns_.find(path[0]);
    if (column == columns_.end()) return kNull;
    const std::string value = alias_ + "." + SqlName(column->second.name);
    return path.size() == 1 ? value : Extract(value, std::span(path).subspan(1));
  }

  std::string Original(const std::string& field) const {
    return Extract(Value({kRescuedColumn}), {&field, 1});
  }

  const StreamPlan& stream_;
  const UpsertColumns& columns_;
  std::string alias_;
};

}  // namespace

std::string InsertSql(const std::string& staged, const std::string& target) {
  return Concat("INSERT INTO ", target, " BY NAME SELECT * EXCLUDE (", kArrivalColumn, ") FROM ",
                staged);
}

std::string UpsertSql(const StreamPlan& stream, const UpsertColumns& columns,
                      const std::string& staged, const std::string& target) {
  const RowSql fresh(stream, columns, "s");
  const RowSql stored(stream, columns, "t");
  const std::vector<std::string> fresh_key = fresh.Key();
  const std::vector<std::string> stored_key = stored.Key();
  std::vector<std::string> selected;
  std::vector<std::string> names;
  std::vector<std::string> nulls;
  std::vector<std::string> matches;
  for (size_t i = 0; i < fresh_key.size(); ++i) {
    const std::string& name = names.emplace_back(Concat("k", i));
    selected.push_back(Concat(fresh_key[i], " AS ", name));
    nulls.push_back(name + " IS NULL");
    matches.push_back(Concat(stored_key[i], " IS NOT DISTINCT FROM w.", name));
  }
  // A row without any key is the same as no other.
  const std::string keyless = Join(nulls, " AND ");
  const std::string same_key = "w.alone IS NULL AND " + Join(matches, " AND ");
  const std::string same_row = "PARTITION BY " + Join(names, ", ") + ", alone";

  // A version without a cursor beats all before it, stored ones included: it is the barrier.
  return Concat(
      "CREATE TEMP TABLE _headrace_winners AS WITH versions AS (", "  SELECT ",
      Join(selected, ", "), ", ", fresh.Age(), " AS age, ", fresh.IsDeletion(), "    AS deletion, ",
      kArrivalColumn, " AS arrival FROM ", staged, " s", "), keyed AS (SELECT *, CASE WHEN ",
      keyless, " THEN arrival END AS alone FROM versions",
      "), fenced AS (SELECT *, max(CASE WHEN age IS NULL THEN arrival END) OVER (", same_row,
      "  ) AS barrier FROM keyed)", " FROM fenced WHERE arrival >= coalesce(barrier, 0)",
      " QUALIFY row_number() OVER (", same_row, " ORDER BY age DESC NULLS LAST, arrival DESC) = 1;",
      "DELETE FROM temp._headrace_winners w USING ", target, " t WHERE ", same_key,
      " AND w.barrier IS NULL AND ", stored.Age(), " > w.age;", "DELETE FROM ", target,
      " t USING temp._headrace_winners w WHERE ", same_key, ";", InsertSql(staged, target),
      " WHERE ", kArrivalColumn,
      " IN (SELECT arrival FROM temp._headrace_winners WHERE NOT deletion);",
      "DROP TABLE temp._headrace_winners");
}

}  // namespace headrace::duckdb
