#include "headrace/connectors/postgres/catalog.h"

#include <algorithm>
#include <map>

#include <arrow/type.h>

#include "headrace/connectors/postgres/types.h"
#include "headrace/connectors/postgres/wire.h"
#include "headrace/connectors/sql/reader.h"
#include "headrace/core/text.h"

namespace headrace::postgres {
namespace {

using Row = SqlConnection::Row;

/// How one PostgreSQL type is read.
struct Reading {
  /// What it decodes to, after `cast` if there is one.
  TypePtr type = arrow::utf8();
  std::string cast = "::text";
  /// Its name, if another database can be given the type and take its binary form.
  std::string portable_name;
  /// What that database has to define first.
  Json definitions = Json::array();
};

class TypeResolver {
 public:
  explicit TypeResolver(Connection& connection) : connection_(connection) {}

  Result<Reading> Resolve(const std::string& oid, const std::string& modifier) {
    const auto key = std::pair(oid, modifier);
    if (const auto found = known_.find(key); found != known_.end()) return found->second;
    ARROW_ASSIGN_OR_RAISE(
        const auto rows,
        connection_.Select(Concat(
            "SELECT ", TypeNameSql("t.oid", modifier), ", typtype, typbasetype, typtypmod, ",
            "CASE WHEN typoutput = 'array_out'::regproc THEN typelem END, nspname, typsend <> 0 "
            "AND typname !~ '^reg', ",
            "(SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = "
            "t.oid) ",
            "FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace WHERE t.oid = ", oid)));
    ARROW_ASSIGN_OR_RAISE(Reading reading, Interpret(rows.at(0), modifier));
    return known_[key] = std::move(reading);
  }

 private:
  Result<Reading> Interpret(const Row& row, const std::string& modifier) {
    const std::string& name = row[0];
    const std::string& schema = row[5];
    Reading reading;
    if (row[1] == "e") {
      const Json labels = ParseJson(row[7]).ValueOr(Json::array());
      reading.cast.clear();
      reading.definitions.push_back({{"name", name}, {"schema", schema}, {"labels", labels}});
    } else if (row[1] == "d") {
      ARROW_ASSIGN_OR_RAISE(reading, Resolve(row[2], row[3]));
      if (reading.portable_name.empty()) return reading;
      reading.definitions.push_back(
          {{"name", name}, {"schema", schema}, {"base", reading.portable_name}});
    } else if (!row[4].empty()) {
      ARROW_ASSIGN_OR_RAISE(reading, Resolve(row[4], modifier));
      reading.type = arrow::list(reading.type);
      if (!reading.cast.empty()) reading.cast = "::text[]";
      if (reading.cast == "::text[]") reading.type = arrow::list(arrow::utf8());
      if (reading.portable_name.empty()) return reading;
    } else if (schema != "pg_catalog" || row[6] != "t" || row[1] == "c" || row[1] == "p") {
      return reading;
    } else if (const TypePtr type = TypeOfName(name)) {
      reading = {.type = type, .cast = ""};
    }
    reading.portable_name = name;
    return reading;
  }

  Connection& connection_;
  std::map<std::pair<std::string, std::string>, Reading> known_;
};

/// Gathers one stream's columns.
class StreamBuilder {
 public:
  StreamBuilder(StreamId id, const std::string& relation, bool is_table)
      : stream_(sql::TableStream(std::move(id), nullptr)),
        native_({{"relation", relation}, {"is_table", is_table}, {"types", Json::array()}}) {}

  StreamInfo& stream() { return stream_; }

  Status Add(const std::string& name, const Reading& reading) {
    if (native_["columns"].contains(name))
      return ConfigError("column ", Quote(name), " appears twice. Give it an alias.");
    fields_.push_back(arrow::field(name, reading.type));
    native_["columns"][name] = {{"cast", reading.cast}, {"type", reading.portable_name}};
    Json& types = native_["types"];
    for (const Json& definition : reading.definitions) {
      if (std::ranges::count(types, definition) == 0) types.push_back(definition);
    }
    return Status::OK();
  }

  StreamInfo Finish() {
    stream_.schema = arrow::schema(std::move(fields_));
    stream_.dialect = kDialect;
    stream_.native = Dump(native_);
    return std::move(stream_);
  }

 private:
  StreamInfo stream_;
  Json native_;
  arrow::FieldVector fields_;
};

}  // namespace

Result<Catalog> DiscoverTables(Connection& connection, const std::string& schema) {
  // A partition is read through its parent, and an extension's tables are not the user's data.
  ARROW_ASSIGN_OR_RAISE(
      const auto columns,
      connection.Select(
          Concat("SELECT nspname, relname, relkind, attname, atttypid, atttypmod, attnotnull, ",
                 "EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p' AND "
                 "attnum = ANY (conkey)) ",
                 "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_attribute ON "
                 "attrelid = c.oid ",
                 "WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition AND "
                 "relispopulated AND attnum > 0 ",
                 "AND NOT attisdropped AND nspname !~ '^pg_' AND nspname <> 'information_schema' "
                 "AND relname !~ '^_headrace' ",
                 "AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, attnum, "
                 "'SELECT') ",
                 "AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND "
                 "objid = c.oid AND deptype = 'e') ",
                 schema.empty() ? "" : "AND nspname = " + SqlString(schema),
                 " ORDER BY nspname, relname, attnum")));
  TypeResolver types(connection);
  std::vector<StreamBuilder> builders;
  for (const Row& row : columns) {
    const StreamId id{.name = row[1], .name_space = row[0]};
    if (builders.empty() || builders.back().stream().id != id) {
      // A table that others inherit from would bring their rows, which are streams of their own.
      builders.emplace_back(
          id, Concat(row[2] == "r" ? "ONLY " : "", SqlName(row[0]), ".", SqlName(row[1])),
          row[2] != "v" && row[2] != "f");
    }
    ARROW_ASSIGN_OR_RAISE(const Reading reading, types.Resolve(row[4], row[5]));
    ARROW_RETURN_NOT_OK(builders.back().Add(row[3], reading));
    if (row[6] == "t") builders.back().stream().required_columns.push_back(row[3]);
    if (row[7] == "t") builders.back().stream().primary_key.push_back({row[3]});
  }
  Catalog catalog(builders.size());
  std::ranges::transform(builders, catalog.begin(), &StreamBuilder::Finish);
  return catalog;
}

Result<StreamInfo> DescribeQuery(Connection& connection, const std::string& name,
                                 const std::string& query) {
  const std::string relation = sql::QueryRelation(query);
  const Result<Connection::Answer> answer = connection.DescribeQuery("SELECT * FROM " + relation);
  if (ErrorInfo::Of(answer.status()).retryable) return answer.status();
  if (!answer.ok()) return ConfigError("'query': ", answer.status().message());
  TypeResolver types(connection);
  StreamBuilder builder({name}, relation, /*is_table=*/false);
  for (int i = 0; i < PQnfields(answer->get()); ++i) {
    ARROW_ASSIGN_OR_RAISE(const Reading reading,
                          types.Resolve(std::to_string(PQftype(answer->get(), i)),
                                        std::to_string(PQfmod(answer->get(), i))));
    ARROW_RETURN_NOT_OK(At(builder.Add(PQfname(answer->get(), i), reading), "'query'"));
  }
  return builder.Finish();
}

}  // namespace headrace::postgres
