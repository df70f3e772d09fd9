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
  file(GLOB_RECURSE wasm_sources CONFIGURE_DEPENDS wasm-host/src/* wasm-host/wit/*)
  set(where --quiet --release --target-dir ${HEADRACE_CARGO_DIR})
  add_custom_command(OUTPUT ${wasm_library}
    # Checkouts may share the folder, and cargo would take another's library for this one's.
    COMMAND ${CARGO} clean ${where} --package headrace-wasm
    COMMAND ${CARGO} build ${where} --locked
    COMMAND ${CMAKE_COMMAND} -E copy ${HEADRACE_CARGO_DIR}/release/libheadrace_wasm.so ${wasm_library}
    DEPENDS ${wasm_sources} wasm-host/Cargo.toml wasm-host/Cargo.lock
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/wasm-host
    COMMENT "Building the WebAssembly host")
  add_custom_target(wasm_host ALL DEPENDS ${wasm_library})
  install(PROGRAMS ${wasm_library} DESTINATION lib)
endif()
