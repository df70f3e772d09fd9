#pragma once

#include <memory>
#include <string>
#include <vector>

#include "headrace/core/sql_function.h"
#include "headrace/protocols/bundlebase/runtime.h"

namespace headrace::bundlebase {

/// An entry of a provider's manifest.
struct Signature {
  std::string name;
  /// In a library.
  std::string symbol;
  bool aggregate = false;
  std::vector<TypePtr> inputs;
  TypePtr result;
};

/// A running provider of functions, in any runtime. Use from one thread at a time.
class FunctionProvider {
 public:
  virtual ~FunctionProvider() = default;

  virtual Result<Json> Manifest() = 0;
  /// The result is its first column. Of an aggregate, `arguments` are all of one group's.
  virtual Result<BatchPtr> Call(const Signature& function, const BatchPtr& arguments) = 0;
};

using FunctionProviderPtr = std::shared_ptr<FunctionProvider>;

/// The functions of a provider that is started, under its own names.
Result<std::vector<SqlFunction>> LoadFunctions(const Reference& reference, const Host& host,
                                               const ConnectorContext& context);

/// Those that `name` imports, under their names in SQL. It is `NAMESPACE.*`, or `NAMESPACE.NAME`
/// for the overloads of `own_name`.
Result<std::vector<SqlFunction>> PickFunctions(std::vector<SqlFunction> all,
                                               const std::string& name,
                                               const std::string& own_name);

/// The provider's name for what is imported as `name`: its last part, or the function after the
/// colon of `ffi::LIBRARY:FUNCTION` or `python::MODULE:FUNCTION`.
std::string OwnName(const std::string& name, const Reference& reference);

}  // namespace headrace::bundlebase
