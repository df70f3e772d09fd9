#pragma once

#include <cstdint>
#include <string>

#include "headrace/connectors/sql/type_names.h"

namespace headrace::postgres {

/// The types that Headrace writes.
const sql::TypeNames& Types();

/// What a built-in type holds, whatever its length or precision; null if only its text says it.
TypePtr TypeOfName(const std::string& name);

/// The OID of one of `Types()`, which an array's binary form must give.
uint32_t OidOf(const arrow::DataType& type);

/// SQL for the name of a type that means the same under any search path. The arguments are SQL too.
std::string TypeNameSql(const std::string& oid, const std::string& modifier);

}  // namespace headrace::postgres
