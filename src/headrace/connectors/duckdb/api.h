#pragma once

#include <array>
#include <cstdint>
#include <string>

#include <arrow/c/abi.h>

#include "headrace/core/error.h"

namespace headrace::duckdb {

/// The part of DuckDB's stable C ABI that we call. It is declared here because the library is found
/// only at run time and its wheel has no header. Every handle is opaque, and 0 is success.
struct Api {
  using Handle = void*;
  struct QueryResult {
    std::array<void*, 6> opaque{};
  };

  int (*create_config)(Handle* config);
  int (*set_config)(Handle config, const char* name, const char* value);
  void (*destroy_config)(Handle* config);
  int (*open_ext)(const char* path, Handle* database, Handle config, char** error);
  void (*close)(Handle* database);
  int (*connect)(Handle database, Handle* connection);
  void (*disconnect)(Handle* connection);
  void (*interrupt)(Handle connection);
  void (*free)(void* memory);

  int (*query)(Handle connection, const char* sql, QueryResult* result);
  const char* (*result_error)(QueryResult* result);
  void (*destroy_result)(QueryResult* result);
  Handle (*fetch_chunk)(QueryResult result);
  void (*destroy_data_chunk)(Handle* chunk);
  int (*prepare)(Handle connection, const char* sql, Handle* statement);
  const char* (*prepare_error)(Handle statement);
  void (*destroy_prepare)(Handle* statement);
  int (*execute_prepared_streaming)(Handle statement, QueryResult* result);
  uint64_t (*column_count)(QueryResult* result);
  const char* (*column_name)(QueryResult* result, uint64_t column);
  Handle (*column_logical_type)(QueryResult* result, uint64_t column);
  void (*destroy_logical_type)(Handle* type);
  void (*connection_get_arrow_options)(Handle connection, Handle* options);
  void (*destroy_arrow_options)(Handle* options);

  /// These four return an error handle, or null.
  Handle (*to_arrow_schema)(Handle options, Handle* types, const char** names, uint64_t count,
                            ArrowSchema* schema);
  Handle (*data_chunk_to_arrow)(Handle options, Handle chunk, ArrowArray* array);
  Handle (*schema_from_arrow)(Handle connection, ArrowSchema* schema, Handle* converted);
  Handle (*data_chunk_from_arrow)(Handle connection, ArrowArray* array, Handle converted,
                                  Handle* chunk);
  void (*destroy_arrow_converted_schema)(Handle* converted);
  const char* (*error_data_message)(Handle error);
  void (*destroy_error_data)(Handle* error);

  int (*appender_create_ext)(Handle connection, const char* catalog, const char* schema,
                             const char* table, Handle* appender);
  int (*appender_add_column)(Handle appender, const char* name);
  int (*append_data_chunk)(Handle appender, Handle chunk);
  int (*appender_close)(Handle appender);
  Handle (*appender_error_data)(Handle appender);
  int (*appender_destroy)(Handle* appender);
};

/// Loads DuckDB once for the process, from the first library that works.
Result<const Api*> LoadApi(const std::string& library);

}  // namespace headrace::duckdb
