# The library around Wasmtime. The engine loads it at first use, and works without it.

set(HEADRACE_WASM AUTO CACHE STRING "Build the WebAssembly host: ON, OFF, or AUTO if cargo is found")
set(HEADRACE_CARGO_DIR ${PROJECT_BINARY_DIR}/cargo CACHE PATH "Where cargo builds")
find_program(CARGO cargo HINTS $ENV{HOME}/.cargo/bin NO_CACHE)

if(HEADRACE_WASM STREQUAL AUTO AND NOT CARGO)
  message(WARNING "cargo was not found, so this build cannot run WebAssembly connectors.")
elseif(HEADRACE_WASM AND NOT CARGO)
  message(FATAL_ERROR "WebAssembly connectors need Rust 1.95 or later: https://rustup.rs")
elseif(HEADRACE_WASM)
  set(wasm_library ${PROJECT_BINARY_DIR}/libheadrace_wasm.so)
  add_custom_target(wasm_host ALL
    COMMAND ${CARGO} build --quiet --release --locked --target-dir ${HEADRACE_CARGO_DIR}
    COMMAND ${CMAKE_COMMAND} -E copy_if_different
            ${HEADRACE_CARGO_DIR}/release/libheadrace_wasm.so ${wasm_library}
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/wasm-host
    BYPRODUCTS ${wasm_library}
    COMMENT "Building the WebAssembly host")
  install(PROGRAMS ${wasm_library} DESTINATION lib)
endif()
