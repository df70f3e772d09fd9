# The same layout serves a system prefix and the wheel, whose prefix is the `headrace` package.
include(CMakePackageConfigHelpers)

if(SKBUILD)
  set_target_properties(headrace PROPERTIES INSTALL_RPATH "$ORIGIN/../../pyarrow")
  set_target_properties(_native PROPERTIES INSTALL_RPATH "$ORIGIN/lib")
  install(TARGETS _native DESTINATION .)
else()
  set_target_properties(headrace PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  set(commands headrace_executable dataflow-connector-kafka)
  set_target_properties(${commands} PROPERTIES INSTALL_RPATH "$ORIGIN/../lib")
  install(TARGETS ${commands} DESTINATION bin)
endif()

install(TARGETS headrace EXPORT Headrace DESTINATION lib)
install(TARGETS hr-gate DESTINATION lib)
install(DIRECTORY include/ DESTINATION include)
install(DIRECTORY sdk/ DESTINATION share/headrace/sdk
        PATTERN target EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN vectors.json EXCLUDE)
install(DIRECTORY wasm-host/wit DESTINATION share/headrace/sdk/wasm)
install(EXPORT Headrace NAMESPACE Headrace:: FILE HeadraceConfig.cmake
        DESTINATION lib/cmake/Headrace)
write_basic_package_version_file(HeadraceConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/HeadraceConfigVersion.cmake DESTINATION lib/cmake/Headrace)
