# Add this folder to a project. A program links headrace_sdk, and a library headrace_sdk_native too.
cmake_minimum_required(VERSION 3.25)
project(HeadraceSdk LANGUAGES C CXX)

find_package(nlohmann_json 3.11 CONFIG REQUIRED)
find_package(Arrow CONFIG QUIET GLOBAL)
if(NOT TARGET Arrow::arrow_shared)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import pyarrow; print(pyarrow.get_library_dirs()[0])"
    OUTPUT_VARIABLE pyarrow OUTPUT_STRIP_TRAILING_WHITESPACE)
  file(GLOB arrow_library ${pyarrow}/libarrow.so.*)
  if(NOT arrow_library)
    message(FATAL_ERROR "Install Arrow C++, or pyarrow for ${Python_EXECUTABLE}")
  endif()
  add_library(Arrow::arrow_shared SHARED IMPORTED GLOBAL)
  set_target_properties(Arrow::arrow_shared PROPERTIES
    IMPORTED_LOCATION ${arrow_library} INTERFACE_INCLUDE_DIRECTORIES ${pyarrow}/include)
endif()

add_library(headrace_sdk STATIC pipe.cc session.cc)
target_compile_features(headrace_sdk PUBLIC cxx_std_20)
target_include_directories(headrace_sdk PUBLIC .)
target_link_libraries(headrace_sdk PUBLIC Arrow::arrow_shared PRIVATE nlohmann_json::nlohmann_json)

# Objects, because nothing in the library itself refers to what they export.
add_library(headrace_sdk_native OBJECT native.cc ../native/exports.c)
target_link_libraries(headrace_sdk_native PUBLIC headrace_sdk PRIVATE nlohmann_json::nlohmann_json)

set_target_properties(headrace_sdk headrace_sdk_native PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
