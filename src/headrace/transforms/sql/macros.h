#pragma once

#include <string>
#include <string_view>

namespace headrace::sql_transform {

/// A function of DataFusion's that DuckDB lacks, or has with other results.
struct Macro {
  /// Its names in DataFusion, with spaces between them.
  std::string_view names;
  /// What follows the name in CREATE MACRO. Each parameter is one letter.
  std::string_view overloads;

  std::string Name() const;
  std::string Definition() const;
  /// The most times that it repeats an argument.
  int Repeats() const;
};

const Macro* FindMacro(std::string_view function);

/// For a function that differs at most in its name.
std::string DuckDbName(const std::string& function);

}  // namespace headrace::sql_transform
