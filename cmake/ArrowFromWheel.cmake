# Defines Arrow's and Parquet's usual targets from the headers and libraries in the pyarrow wheel.

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND ${Python_EXECUTABLE} -c
          "from importlib.util import find_spec; print(find_spec('pyarrow').submodule_search_locations[0])"
  OUTPUT_VARIABLE PYARROW_DIR OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)

function(headrace_import_from_pyarrow target library)
  file(GLOB location "${PYARROW_DIR}/lib${library}.so.26[0-9][0-9]")
  if(NOT location)
    message(FATAL_ERROR
      "Headrace needs Arrow C++ 26. Install it on the system, or take it from its wheel:\n"
      "  ${Python_EXECUTABLE} -m pip install 'pyarrow>=26,<27'\n")
  endif()
  add_library(${target} SHARED IMPORTED)
  set_target_properties(${target} PROPERTIES
    IMPORTED_LOCATION "${location}"
    INTERFACE_INCLUDE_DIRECTORIES "${PYARROW_DIR}/include")
endfunction()

headrace_import_from_pyarrow(Arrow::arrow_shared arrow)
headrace_import_from_pyarrow(Parquet::parquet_shared parquet)
