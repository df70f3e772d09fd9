// Connectors and SQL functions for Headrace and Bundlebase. Any of them may also fail by throwing.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <arrow/result.h>
#include <arrow/type_fwd.h>

namespace headrace::sdk {

/// A source's settings.
using Args = std::map<std::string, std::string>;

/// A piece of the data. It is fetched again when its `version` changes.
struct Location {
  std::string location;
  bool must_copy = true;
  std::string format = "parquet";
  std::string version;
  std::optional<int64_t> num_rows;
};

class Connector {
 public:
  virtual ~Connector() = default;

  /// Lists all locations, also those that are attached already.
  virtual arrow::Result<std::vector<Location>> Discover(const std::vector<std::string>& attached,
                                                        const Args& args) = 0;
  /// No batch: the data is at the stable URL.
  virtual arrow::Result<arrow::RecordBatchVector> Data(const Location& location,
                                                       const Args& args) = 0;
  virtual arrow::Result<std::optional<std::string>> StableUrl(const Location& /*location*/,
                                                              const Args& /*args*/) {
    return std::nullopt;
  }
};

using Values = arrow::Result<std::shared_ptr<arrow::Array>>;

/// The state of an aggregate for one group.
class Accumulator {
 public:
  virtual ~Accumulator() = default;

  virtual arrow::Status Accumulate(const arrow::ArrayVector& args) = 0;
  /// `other` is of this class.
  virtual arrow::Status Merge(const Accumulator& other) = 0;
  /// Gives one value.
  virtual Values Evaluate() = 0;
};

/// It has `scalar` or `aggregate`. The types are such as "Int64" and "Utf8".
struct Function {
  std::string name;
  std::vector<std::string> input_types;
  std::string return_type;
  /// Gives a value for each row.
  std::function<Values(const arrow::ArrayVector& args)> scalar;
  /// Starts a group.
  std::function<std::unique_ptr<Accumulator>()> aggregate;
};

/// A connector, functions, or both.
struct Server {
  std::shared_ptr<Connector> connector;
  std::vector<Function> functions;
};

/// Answers the host on standard input and output until it says to stop, and gives the exit code.
/// Whatever is printed meanwhile goes to standard error.
int Serve(Server server, int argc = 0, char** argv = nullptr);

/// What a library that links `headrace_sdk_native` serves. The library defines it.
Server Exported();

}  // namespace headrace::sdk
