//! What crosses to C++, where `protocols/rapidbyte/abi.h` declares the same.

use std::ffi::c_void;

use crate::types::{BackoffClass, CommitState, ConnectorError, ErrorCategory, ErrorScope};

/// Changes with anything in this file or in the exported functions.
pub const VERSION: u32 = 1;

/// Borrowed until the next call in either direction. A null pointer is `none`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Bytes {
    data: *const u8,
    size: usize,
}

impl Default for Bytes {
    fn default() -> Self {
        Self { data: std::ptr::null(), size: 0 }
    }
}

impl Bytes {
    pub fn of(bytes: &(impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { data: bytes.as_ref().as_ptr(), size: bytes.as_ref().len() }
    }

    /// The caller must not keep the slice past the next call to C++.
    pub fn get(self) -> Option<&'static [u8]> {
        // SAFETY: the other side keeps its bytes alive for that long.
        (!self.data.is_null()).then(|| unsafe { std::slice::from_raw_parts(self.data, self.size) })
    }

    pub fn text(self) -> Option<String> {
        self.get().map(|bytes| String::from_utf8_lossy(bytes).into_owned())
    }
}

/// A `connector-error`. Enums travel as their index, and -1 is `none`.
#[repr(C)]
#[derive(Default)]
pub struct Error {
    category: i32,
    scope: i32,
    backoff: i32,
    commit_state: i32,
    retry_after_ms: i64,
    retryable: bool,
    safe_to_retry: bool,
    code: Bytes,
    message: Bytes,
    details: Bytes,
}

impl Error {
    pub fn of(error: &ConnectorError) -> Self {
        Self {
            category: error.category as i32,
            scope: error.scope as i32,
            backoff: error.backoff_class as i32,
            commit_state: error.commit_state.map_or(-1, |state| state as i32),
            retry_after_ms: error.retry_after_ms.map_or(-1, |ms| ms.try_into().unwrap_or(i64::MAX)),
            retryable: error.retryable,
            safe_to_retry: error.safe_to_retry,
            code: Bytes::of(&error.code),
            message: Bytes::of(&error.message),
            details: error.details_json.as_ref().map(Bytes::of).unwrap_or_default(),
        }
    }

    pub fn to_wit(&self) -> ConnectorError {
        use {BackoffClass::*, CommitState::*, ErrorCategory::*, ErrorScope::*};
        let categories = [
            Config,
            Auth,
            Permission,
            RateLimit,
            TransientNetwork,
            TransientDb,
            Data,
            Schema,
            Internal,
            Frame,
        ];
        let states = [BeforeCommit, AfterCommitUnknown, AfterCommitConfirmed];
        ConnectorError {
            category: categories[self.category as usize],
            scope: [PerStream, PerBatch, PerRecord][self.scope as usize],
            code: self.code.text().unwrap_or_default(),
            message: self.message.text().unwrap_or_default(),
            retryable: self.retryable,
            retry_after_ms: self.retry_after_ms.try_into().ok(),
            backoff_class: [Fast, Normal, Slow][self.backoff as usize],
            safe_to_retry: self.safe_to_retry,
            commit_state: usize::try_from(self.commit_state).ok().map(|index| states[index]),
            details_json: self.details.text(),
        }
    }
}

/// A call's numbers and its texts, each in the order of the parameters.
#[repr(C)]
#[derive(Default)]
pub struct Arguments {
    pub numbers: [u64; 3],
    pub texts: [Bytes; 4],
}

#[repr(u32)]
#[derive(Default, Clone, Copy)]
pub enum Outcome {
    #[default]
    Ok,
    /// `error` is set.
    Error,
    /// The instance is, or is to be, ended. `bytes` says why.
    Trap,
}

#[repr(C)]
#[derive(Default)]
pub struct Reply {
    pub outcome: Outcome,
    /// The case of a variant or an enum. For an option, 1 is `some`.
    pub case: u32,
    pub number: u64,
    pub bytes: Bytes,
    pub error: Error,
}

/// The functions of the `host` interface, then what the runtime itself asks.
#[repr(u32)]
#[derive(Clone, Copy)]
pub enum Import {
    EmitBatch,
    NextBatch,
    Log,
    Checkpoint,
    Metric,
    EmitDlqRecord,
    StateGet,
    StatePut,
    StateCas,
    FrameNew,
    FrameWrite,
    FrameSeal,
    FrameLen,
    FrameRead,
    FrameDrop,
    ConnectTcp,
    SocketRead,
    SocketWrite,
    SocketClose,
    /// Whether the guest may go on.
    Tick,
    /// Whether it may have this many more bytes.
    Grow,
    /// It wrote to its standard output or error.
    Print,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Host {
    context: *mut c_void,
    call: unsafe extern "C" fn(*mut c_void, Import, *const Arguments, *mut Reply),
}

// SAFETY: an instance, with its own single-threaded runtime, is used by one thread at a time.
unsafe impl Send for Host {}
// SAFETY: as above.
unsafe impl Sync for Host {}

impl Host {
    pub fn call(self, import: Import, numbers: &[u64], texts: &[Bytes]) -> wasmtime::Result<Reply> {
        let mut arguments = Arguments::default();
        arguments.numbers[..numbers.len()].copy_from_slice(numbers);
        arguments.texts[..texts.len()].copy_from_slice(texts);
        let mut reply = Reply::default();
        // SAFETY: the context outlives the instance, and both pointers are valid for the call.
        unsafe { (self.call)(self.context, import, &arguments, &mut reply) };
        match reply.outcome {
            Outcome::Trap => wasmtime::bail!("ended by the host"),
            Outcome::Ok | Outcome::Error => Ok(reply),
        }
    }
}

/// What an instance may see of the machine.
#[repr(C)]
pub struct Grants {
    /// Names and values in turn, each ended by a NUL.
    pub variables: Bytes,
    /// Each ended by a NUL.
    pub folders: Bytes,
}
