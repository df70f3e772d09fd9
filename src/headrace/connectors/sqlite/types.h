#pragma once

#include <string>

#include "headrace/connectors/sql/type_names.h"

namespace headrace::sqlite {

/// The declared types that Headrace writes. Times are ISO 8601 text.
const sql::TypeNames& Types();

/// What a column of any declared type holds, or null if it takes whatever it is given.
TypePtr TypeOfDeclared(const std::string& declared);

}  // namespace headrace::sqlite
