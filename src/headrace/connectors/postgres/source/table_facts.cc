#include "headrace/connectors/postgres/source/table_facts.h"

#include "headrace/base/text.h"

namespace headrace::postgres {
namespace {

/// Statistics may be old or missing, so the rows of about this many pages are counted.
constexpr int64_t kSampledPages = 300;

constexpr const char* kSizeSql = R"sql(
  SELECT sum(pg_relation_size(c.oid) + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0))::bigint,
    (sum(pg_relation_size(c.oid)) / current_setting('block_size')::int)::bigint,
    md5(string_agg(c.oid || ':' || relfilenode, ',' ORDER BY c.oid)), bool_or(relkind = 'f')
  FROM pg_class c WHERE c.oid IN (SELECT relid FROM pg_partition_tree({oid}) UNION SELECT {oid}))sql";

/// And whether its types take an untyped literal and an unqualified operator.
constexpr const char* kKeyOrderSql = R"sql(
  SELECT md5(string_agg(concat_ws(':', atttypid, attcollation, to_jsonb(l) ->> 'collversion',
                                  to_jsonb(d) ->> 'datcollversion'), ',' ORDER BY attnum)),
    bool_and(t.typtype = 'e' OR (b.typtype = 'b' AND b.typcategory <> 'A' AND pg_type_is_visible(b.oid)))
  FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
  JOIN pg_type t ON t.oid = atttypid JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
  JOIN pg_database d ON datname = current_database() LEFT JOIN pg_collation l ON l.oid = attcollation
  WHERE conrelid = {oid} AND contype = 'p')sql";

/// What changes a table's values without touching its rows, and the snapshot's oldest transaction.
constexpr const char* kMeaningSql = R"sql(
  SELECT md5(concat((SELECT string_agg(attnum || ':' || xmin, ',' ORDER BY attnum)
                     FROM pg_attribute WHERE attrelid = {oid} AND attnum > 0),
                    (SELECT string_agg(oid || enumlabel, ',' ORDER BY oid) FROM pg_enum))),
    txid_snapshot_xmin(txid_current_snapshot()))sql";

constexpr const char* kIndexesSql = R"sql(
  SELECT relname, indisunique, amname = 'btree' AND indexprs IS NULL AND indpred IS NULL,
    (SELECT json_agg(attname ORDER BY place) FROM unnest(indkey) WITH ORDINALITY k (number, place)
     JOIN pg_attribute ON attrelid = indrelid AND attnum = number WHERE place <= indnkeyatts)
  FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
  WHERE indrelid = {oid} AND indisvalid AND NOT indisprimary
    AND NOT starts_with(relname, '_headrace_key_') ORDER BY 1)sql";

/// The bytes, the pages, the incarnation and whether some partition is foreign, and then the values
/// of `more`, a query of one row. They share a statement, since small tables may be many.
Result<SqlConnection::Row> DescribeStorage(SqlConnection& connection, const Json& native,
                                           const std::string& more) {
  const std::string both = Concat("SELECT * FROM (", kSizeSql, ") storage, (", more, ") more");
  ARROW_ASSIGN_OR_RAISE(const auto found,
                        connection.Select(ReplaceAll(
                            both, "{oid}", StringMember(native, "oid") + "::oid::regclass")));
  return found.at(0);
}

struct Witnessed {
  std::string definition;
  std::string oldest_transaction;
};

Result<Witnessed> DescribeForWitness(SqlConnection& connection, const Json& native) {
  ARROW_ASSIGN_OR_RAISE(const auto row, DescribeStorage(connection, native, kMeaningSql));
  return Witnessed{.definition = row[2] + row[4], .oldest_transaction = row[5]};
}

}  // namespace

Result<std::string> WitnessOf(SqlConnection& connection, const StreamInfo& stream, int64_t rows) {
  const Json native = Json::parse(stream.native);
  if (Member(native, "is_table") != true || Member(native, "relayed") == true) return "none";
  ARROW_ASSIGN_OR_RAISE(const Witnessed table, DescribeForWitness(connection, native));
  return Concat(table.definition, " ", rows, " ", table.oldest_transaction);
}

Result<bool> IsUnchanged(SqlConnection& connection, const StreamPlan& stream,
                         const std::string& witness) {
  const Json native = Json::parse(stream.info.native);
  const std::vector<std::string> seen = Split(witness, ' ');
  // A `where` may depend on the time, or on other tables.
  if (seen.size() != 3 || Member(native, "is_table") != true || !stream.where.empty()) return false;
  ARROW_ASSIGN_OR_RAISE(const Witnessed table, DescribeForWitness(connection, native));
  if (table.definition != seen[0]) return false;
  // A row has only the low 32 bits of its transaction's number.
  return connection.Any(Concat("SELECT 1 FROM ", StringMember(native, "relation"),
                               " HAVING count(*) = ", ParseInteger(seen[1]).value_or(-1),
                               " AND bool_and((xmin::text::bigint - ",
                               ParseInteger(seen[2]).value_or(0), ") & 2147483648 <> 0)"));
}

Result<std::optional<sql::TableSize>> MeasureTable(SqlConnection& connection,
                                                   const StreamInfo& stream) {
  const Json native = Json::parse(stream.native);
  if (Member(native, "is_table") != true) return std::nullopt;
  ARROW_ASSIGN_OR_RAISE(const auto storage, DescribeStorage(connection, native, kKeyOrderSql));
  // A foreign partition has no pages, and would be scanned for each chunk.
  if (storage[3] == "t") return std::nullopt;
  sql::TableSize size{.bytes = ParseInteger(storage[0]).value_or(0), .incarnation = storage[2]};
  size.key_order = storage[5] == "t" ? std::optional(storage[4]) : std::nullopt;
  const int64_t pages = std::max(ParseInteger(storage[1]).value_or(0), kSampledPages);
  ARROW_ASSIGN_OR_RAISE(
      const auto sample,
      connection.Select(Concat("SELECT count(*) FROM ", StringMember(native, "relation"),
                               " TABLESAMPLE SYSTEM (100.0 * ", kSampledPages, " / ", pages,
                               ") REPEATABLE (0)")));
  size.rows = ParseInteger(sample.at(0)[0]).value_or(0) * pages / kSampledPages;
  return size;
}

Result<std::vector<TableKeys::Index>> ListIndexes(SqlConnection& connection,
                                                  const StreamInfo& stream,
                                                  std::vector<std::string>& skipped) {
  std::vector<TableKeys::Index> indexes;
  const std::string oid = StringMember(Json::parse(stream.native), "oid", "0");
  ARROW_RETURN_NOT_OK(connection.ForEachRow(
      ReplaceAll(kIndexesSql, "{oid}", oid), [&](const SqlConnection::Row& row) {
        if (row[2] == "t") {
          indexes.push_back(
              {.columns = Strings(ParseJson(row[3]).ValueOr(Json())), .unique = row[1] == "t"});
        } else {
          skipped.push_back(row[0]);
        }
      }));
  return indexes;
}

}  // namespace headrace::postgres
