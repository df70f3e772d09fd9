//! The `host` interface. Every function only hands its arguments to C++.

use wasmtime::component::{Linker, WasmList};
use wasmtime::{Result, StoreContextMut};

use crate::abi::{Bytes, Import, Outcome, Reply};
use crate::instance::State;
use crate::types::{ConnectorError, SocketReadResult, SocketWriteResult};

type Context<'a> = StoreContextMut<'a, State>;
type Answer<T> = Result<(Result<T, ConnectorError>,)>;

fn ask<T>(
    store: &Context,
    import: Import,
    numbers: &[u64],
    texts: &[Bytes],
    value: impl FnOnce(&Reply) -> T,
) -> Answer<T> {
    let reply = store.data().host.call(import, numbers, texts)?;
    Ok((match reply.outcome {
        Outcome::Error => Err(reply.error.to_wit()),
        _ => Ok(value(&reply)),
    },))
}

fn tell(store: &Context, import: Import, number: u64, texts: &[Bytes]) -> Result<()> {
    store.data().host.call(import, &[number], texts).map(drop)
}

fn nothing(_: &Reply) {}

fn number(reply: &Reply) -> u64 {
    reply.number
}

/// Written out rather than generated, so that frames are copied straight out of and into the
/// guest's memory.
pub fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    use Import::*;
    let mut host = linker.instance("rapidbyte:connector/host@4.0.0")?;

    host.func_wrap("emit-batch", |store, (handle,): (u64,)| {
        ask(&store, EmitBatch, &[handle], &[], nothing)
    })?;
    host.func_wrap("next-batch", |store, (): ()| {
        ask(&store, NextBatch, &[], &[], |reply| (reply.case == 1).then_some(reply.number))
    })?;

    host.func_wrap("log", |store, (level, text): (u32, String)| {
        tell(&store, Log, level.into(), &[Bytes::of(&text)])
    })?;
    host.func_wrap("checkpoint", |store, (kind, json): (u32, String)| {
        ask(&store, Checkpoint, &[kind.into()], &[Bytes::of(&json)], nothing)
    })?;
    host.func_wrap("metric", |store, (json,): (String,)| {
        ask(&store, Metric, &[], &[Bytes::of(&json)], nothing)
    })?;
    host.func_wrap("emit-dlq-record", |store, texts: (String, String, String, String)| {
        let texts = [&texts.0, &texts.1, &texts.2, &texts.3].map(Bytes::of);
        ask(&store, EmitDlqRecord, &[], &texts, nothing)
    })?;

    host.func_wrap("state-get", |store, (scope, key): (u32, String)| {
        ask(&store, StateGet, &[scope.into()], &[Bytes::of(&key)], |reply| reply.bytes.text())
    })?;
    host.func_wrap("state-put", |store, (scope, key, value): (u32, String, String)| {
        ask(&store, StatePut, &[scope.into()], &[&key, &value].map(Bytes::of), nothing)
    })?;
    host.func_wrap(
        "state-cas",
        |store, (scope, key, expected, value): (u32, String, Option<String>, String)| {
            let expected = expected.as_ref().map(Bytes::of).unwrap_or_default();
            let texts = [Bytes::of(&key), expected, Bytes::of(&value)];
            ask(&store, StateCas, &[scope.into()], &texts, |reply| reply.number != 0)
        },
    )?;

    host.func_wrap("frame-new", |store, (capacity,): (u64,)| {
        ask(&store, FrameNew, &[capacity], &[], number)
    })?;
    host.func_wrap("frame-write", |store, (handle, chunk): (u64, WasmList<u8>)| {
        ask(&store, FrameWrite, &[handle], &[Bytes::of(chunk.as_le_slice(&store))], number)
    })?;
    host.func_wrap("frame-seal", |store, (handle,): (u64,)| {
        ask(&store, FrameSeal, &[handle], &[], nothing)
    })?;
    host.func_wrap("frame-len", |store, (handle,): (u64,)| {
        ask(&store, FrameLen, &[handle], &[], number)
    })?;
    // The slice is copied before the guest can call anything that would free it.
    host.func_wrap("frame-read", |store, (handle, offset, length): (u64, u64, u64)| {
        let bytes = |reply: &Reply| reply.bytes.get().unwrap_or_default();
        ask(&store, FrameRead, &[handle, offset, length], &[], bytes)
    })?;
    host.func_wrap("frame-drop", |store, (handle,): (u64,)| tell(&store, FrameDrop, handle, &[]))?;

    host.func_wrap("connect-tcp", |store, (name, port): (String, u16)| {
        ask(&store, ConnectTcp, &[port.into()], &[Bytes::of(&name)], number)
    })?;
    host.func_wrap("socket-read", |store, (handle, length): (u64, u64)| {
        ask(&store, SocketRead, &[handle, length], &[], |reply| match reply.case {
            0 => SocketReadResult::Data(reply.bytes.get().unwrap_or_default().to_vec()),
            1 => SocketReadResult::Eof,
            _ => SocketReadResult::WouldBlock,
        })
    })?;
    host.func_wrap("socket-write", |store, (handle, data): (u64, WasmList<u8>)| {
        let data = Bytes::of(data.as_le_slice(&store));
        ask(&store, SocketWrite, &[handle], &[data], |reply| match reply.case {
            0 => SocketWriteResult::Written(reply.number),
            _ => SocketWriteResult::WouldBlock,
        })
    })?;
    host.func_wrap("socket-close", |store, (handle,): (u64,)| {
        tell(&store, SocketClose, handle, &[])
    })
}
