//! Wasmtime behind a C ABI. Only the bindings are here: frames, state, sockets and every limit are
//! the engine's, which answers each import through one callback.

mod abi;
mod imports;
mod instance;
mod sandbox;

use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::time::Duration;

use wasmtime::component::Component;
use wasmtime::{Config, Engine, Result, Trap, WasmBacktrace, format_err};

use abi::{Arguments, Bytes, Grants, Host, Outcome, Reply};
use instance::{Export, Instance};

mod bindings {
    wasmtime::component::bindgen!({ path: "wit", world: "rapidbyte-host" });
}
use bindings::rapidbyte::connector::types;

/// How often a running guest is asked to stop.
const TICK: Duration = Duration::from_millis(50);

static ENGINE: LazyLock<Result<Engine>> = LazyLock::new(|| {
    let mut config = Config::new();
    // The engine's callbacks run on the guest's stack too.
    config.epoch_interruption(true).max_wasm_stack(1 << 20).async_stack_size(8 << 20);
    let engine = Engine::new(&config)?;
    let ticking = engine.clone();
    std::thread::Builder::new().spawn(move || {
        loop {
            std::thread::sleep(TICK);
            ticking.increment_epoch();
        }
    })?;
    Ok(engine)
});

thread_local! {
    /// What the last reply of a function without an instance points into.
    static KEPT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

fn engine() -> Result<&'static Engine> {
    ENGINE.as_ref().map_err(|error| format_err!("cannot start Wasmtime: {error:#}"))
}

fn keep(bytes: Vec<u8>) -> Bytes {
    KEPT.with_borrow_mut(|kept| {
        *kept = bytes;
        Bytes::of(kept)
    })
}

/// The cause first, then where the guest was.
fn describe(error: &wasmtime::Error) -> String {
    match error.downcast_ref::<WasmBacktrace>() {
        Some(backtrace) => format!("{}\n{backtrace}", error.root_cause()),
        None => error.downcast_ref::<Trap>().map_or_else(|| format!("{error:#}"), Trap::to_string),
    }
}

/// No error and no panic may leave for C++ as anything but a reply.
fn answer(reply: &mut Reply, body: impl FnOnce() -> Result<Reply>) {
    let result = catch_unwind(AssertUnwindSafe(body))
        .unwrap_or_else(|_| Err(format_err!("Wasmtime panicked")));
    *reply = result.unwrap_or_else(|error| Reply {
        outcome: Outcome::Trap,
        bytes: keep(describe(&error).into_bytes()),
        ..Reply::default()
    });
}

#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_version() -> u32 {
    abi::VERSION
}

/// Gives a number that differs between runtimes whose compiled code is not interchangeable.
#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_fingerprint(reply: &mut Reply) {
    answer(reply, || {
        let mut hasher = DefaultHasher::new();
        engine()?.precompile_compatibility_hash().hash(&mut hasher);
        Ok(Reply { number: hasher.finish(), ..Reply::default() })
    });
}

/// Writes the component's machine code to `path`.
#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_compile(wasm: Bytes, path: Bytes, reply: &mut Reply) {
    answer(reply, || {
        let code = engine()?.precompile_component(wasm.get().unwrap_or_default())?;
        std::fs::write(as_path(path), code)?;
        Ok(Reply::default())
    });
}

fn as_path(path: Bytes) -> &'static std::ffi::OsStr {
    OsStrExt::from_bytes(path.get().unwrap_or_default())
}

/// # Safety
/// The file is run as machine code, so it must be one that `headrace_wasm_compile` wrote.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn headrace_wasm_load(
    path: Bytes,
    reply: &mut Reply,
) -> Option<Box<Component>> {
    let mut component = None;
    answer(reply, || {
        // SAFETY: as the caller promises.
        component =
            Some(Box::new(unsafe { Component::deserialize_file(engine()?, as_path(path))? }));
        Ok(Reply::default())
    });
    component
}

#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_unload(_component: Box<Component>) {}

#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_instantiate(
    component: &Component,
    role: u32,
    host: Host,
    grants: &Grants,
    reply: &mut Reply,
) -> Option<Box<Instance>> {
    let mut instance = None;
    answer(reply, || {
        instance = Some(Box::new(Instance::new(component, role as usize, host, grants)?));
        Ok(Reply::default())
    });
    instance
}

#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_call(
    instance: &mut Instance,
    export: Export,
    arguments: &Arguments,
    reply: &mut Reply,
) {
    answer(reply, || instance.call(export, arguments));
}

#[unsafe(no_mangle)]
pub extern "C" fn headrace_wasm_free(_instance: Box<Instance>) {}
