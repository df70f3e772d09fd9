cmake_minimum_required(VERSION 3.25)
project(Headrace VERSION 0.1.0 LANGUAGES CXX)

option(HEADRACE_TESTS "Define the C++ test targets" OFF)
option(HEADRACE_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_program(CCACHE ccache)
if(CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  # Without these ccache refuses every file that uses a precompiled header.
  set(CMAKE_CXX_COMPILER_LAUNCHER
      ${CMAKE_COMMAND} -E env CCACHE_SLOPPINESS=pch_defines,time_macros ${CCACHE})
endif()

include(cmake/Dependencies.cmake)
include(cmake/Layer.cmake)

add_library(headrace_public INTERFACE)
target_include_directories(headrace_public INTERFACE include)

# Runs inside sandboxes and containers, whose libraries are unknown.
add_executable(hr-gate src/gate/connects.cc src/gate/main.cc src/gate/names.cc)
target_compile_options(hr-gate PRIVATE ${warnings})
target_link_libraries(hr-gate PRIVATE gate_protocol Threads::Threads -static -s)
add_library(gate_protocol INTERFACE)
target_include_directories(gate_protocol INTERFACE src/gate/include)

# The architecture. A layer can include only the layers that it names here.
headrace_layer(core LIBRARIES ${CMAKE_DL_LIBS})
headrace_layer(codec USES core
  LIBRARIES valijson PkgConfig::libcrypto PkgConfig::re2 PkgConfig::uchardet)
headrace_layer(process COLD USES core LIBRARIES gate_protocol)
headrace_layer(relay USES core codec)
headrace_layer(drivers/curl COLD USES core LIBRARIES PkgConfig::libcurl)
headrace_layer(drivers/postgres USES core LIBRARIES PkgConfig::libpq)
headrace_layer(drivers/sqlite USES core LIBRARIES SQLite::SQLite3)
headrace_layer(state COLD USES core drivers/postgres drivers/sqlite LIBRARIES PkgConfig::libpq)
headrace_layer(engine USES core state)
headrace_layer(transforms/hash USES core codec)
headrace_layer(pipeline COLD USES core codec state engine transforms/hash LIBRARIES yaml-cpp)
headrace_layer(protocols/airbyte USES core codec process relay)
headrace_layer(protocols/singer USES core codec process relay)
headrace_layer(protocols/dataflow USES core codec process relay)
headrace_layer(protocols/bundlebase COLD USES core codec process relay locations
  LIBRARIES headrace_public ${CMAKE_DL_LIBS})
headrace_layer(protocols/rapidbyte COLD USES core codec process relay LIBRARIES ${CMAKE_DL_LIBS})
headrace_layer(connectors/kafka USES core codec relay LIBRARIES rdkafka_headers ${CMAKE_DL_LIBS})
headrace_layer(connectors/files USES core codec
  LIBRARIES Parquet::parquet_shared ${CMAKE_DL_LIBS})
headrace_layer(locations COLD USES core codec connectors/files drivers/curl)
headrace_layer(connectors/remote COLD USES core codec connectors/files drivers/curl locations
  LIBRARIES PkgConfig::gumbo PkgConfig::libzip PkgConfig::re2)
headrace_layer(connectors/sql COLD USES core codec)
headrace_layer(connectors/duckdb COLD USES core codec connectors/sql
  LIBRARIES PkgConfig::re2 ${CMAKE_DL_LIBS})
headrace_layer(connectors/postgres USES core codec connectors/sql drivers/postgres locations
  LIBRARIES PkgConfig::libpq)
headrace_layer(connectors/sqlite USES core codec connectors/sql drivers/sqlite)
headrace_layer(transforms/sql COLD USES core codec connectors/duckdb connectors/sql
  LIBRARIES PkgConfig::re2)
headrace_layer(transforms/validate USES core codec LIBRARIES PkgConfig::re2)
headrace_layer(bundle COLD
  USES core codec process drivers/curl locations protocols/bundlebase
       connectors/duckdb connectors/files connectors/postgres connectors/remote connectors/sql
  LIBRARIES headrace_public PkgConfig::re2)
headrace_layer(verify COLD USES core codec relay)
headrace_layer(scaffold COLD USES core LIBRARIES PkgConfig::re2)
headrace_layer(cli COLD
  USES core codec process relay state engine pipeline bundle verify scaffold
       locations drivers/curl drivers/postgres
       protocols/airbyte protocols/bundlebase protocols/dataflow protocols/rapidbyte
       protocols/singer transforms/sql transforms/validate
       connectors/duckdb connectors/files connectors/kafka connectors/postgres connectors/remote
       connectors/sqlite
  LIBRARIES headrace_public CLI11::CLI11)

# The loops that see every value. In a larger unit GCC inlines less of them.
set_source_files_properties(
  src/headrace/codec/json_column.cc src/headrace/codec/json_line_parser.cc
  src/headrace/codec/json_rows.cc src/headrace/codec/json_writer.cc
  src/headrace/codec/text_column.cc src/headrace/connectors/postgres/decode.cc
  src/headrace/codec/csv_table.cc src/headrace/codec/csv_tokenizer.cc
  src/headrace/codec/number_text.cc src/headrace/protocols/airbyte/decoder.cc
  src/headrace/connectors/postgres/encode.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

add_library(headrace SHARED src/headrace.cc)
target_include_directories(headrace PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
target_compile_features(headrace PUBLIC cxx_std_20)
target_compile_definitions(headrace PRIVATE HEADRACE_VERSION="${PROJECT_VERSION}")
target_link_libraries(headrace PRIVATE headrace_cli headrace_core headrace_common)
# libcrypto comes first, or it and libpq would bind to the copy that pyarrow's libparquet exports. As
# a library of the target, CMake would move it after the layers that use it.
set(libcrypto_first "LINKER:--push-state,--no-as-needed,${libcrypto_LINK_LIBRARIES},--pop-state")
target_link_options(headrace PRIVATE ${libcrypto_first})

add_executable(headrace_executable src/main.cc)
target_link_libraries(headrace_executable PRIVATE headrace)
set_target_properties(headrace_executable PROPERTIES OUTPUT_NAME headrace)

add_executable(dataflow-connector-kafka src/dataflow_kafka_main.cc)
target_link_libraries(dataflow-connector-kafka PRIVATE headrace)

if(SKBUILD)
  find_package(nanobind CONFIG REQUIRED)
  nanobind_add_module(_native NB_STATIC NB_SUPPRESS_WARNINGS python/native.cc)
  target_link_libraries(_native PRIVATE headrace)
  target_include_directories(_native SYSTEM PRIVATE ${PYARROW_DIR}/include)
endif()

if(HEADRACE_TESTS)
  include(cmake/Fuzz.cmake)
endif()
include(cmake/WasmHost.cmake)
include(cmake/Install.cmake)
