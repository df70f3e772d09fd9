cmake_minimum_required(VERSION 3.25)
project(my_project LANGUAGES C CXX)

set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_subdirectory(headrace-sdk/cpp)

add_library(code OBJECT
  # {{connector}}
  connector.cc
  # {{end}}
  # {{functions}}
  functions.cc
  # {{end}}
  project.cc)
target_link_libraries(code PUBLIC headrace_sdk)

add_executable(my_project main.cc)
target_link_libraries(my_project PRIVATE code)

add_library(library SHARED)
target_link_libraries(library PRIVATE code headrace_sdk_native)
set_target_properties(library PROPERTIES OUTPUT_NAME my_project)

add_executable(tests test.cc)
target_link_libraries(tests PRIVATE code)
