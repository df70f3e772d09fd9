cmake_minimum_required(VERSION 3.25)
project(Load LANGUAGES CXX)

find_package(Headrace 0.1 REQUIRED)
add_executable(load load.cc)
target_link_libraries(load PRIVATE Headrace::headrace)
