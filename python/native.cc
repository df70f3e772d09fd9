#include <string>
#include <vector>

#include <nanobind/nanobind.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "headrace/headrace.h"

namespace nb = nanobind;

namespace {

// Arguments and paths cross as bytes, because they need not be UTF-8.
std::string ToString(const nb::bytes& bytes) { return {bytes.c_str(), bytes.size()}; }

int Main(const std::vector<nb::bytes>& arguments, const nb::bytes& duckdb_library,
         const nb::bytes& python, const nb::bytes& kafka_library, const nb::bytes& command_folder) {
  std::vector<std::string> words;
  words.reserve(arguments.size());
  for (const nb::bytes& argument : arguments) words.push_back(ToString(argument));
  const headrace::Host host{.duckdb_library = ToString(duckdb_library),
                            .python = ToString(python),
                            .kafka_library = ToString(kafka_library),
                            .command_folder = ToString(command_folder)};
  const nb::gil_scoped_release unlocked;
  return headrace::Main(words, host);
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("main", &Main);
  module.def("version", &headrace::Version);
}
