//! What a guest has besides the `host` interface: WASI, and memory.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::AsyncWrite;
use wasmtime::error::Context as _;
use wasmtime::{ResourceLimiter, Result};
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::{FsPerms, WasiCtx};

use crate::abi::{Bytes, Grants, Host, Import};

pub fn wasi_context(host: Host, grants: &Grants) -> Result<WasiCtx> {
    let mut builder = WasiCtx::builder();
    builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false).stdout(host).stderr(host);
    let variables = grants.variables.text().unwrap_or_default();
    for [name, value] in variables.split_terminator('\0').collect::<Vec<_>>().as_chunks().0 {
        builder.env(name, value);
    }
    for folder in grants.folders.text().unwrap_or_default().split_terminator('\0') {
        builder
            .preopened_dir(folder, folder, FsPerms::ReadWrite)
            .with_context(|| format!("cannot open the folder {folder}"))?;
    }
    Ok(builder.build())
}

impl IsTerminal for Host {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Host {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(*self)
    }
}

type Written<T> = Poll<std::io::Result<T>>;

impl AsyncWrite for Host {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Written<usize> {
        let printed = self.call(Import::Print, &[], &[Bytes::of(bytes)]);
        Poll::Ready(printed.map(|_| bytes.len()).map_err(|_| std::io::ErrorKind::BrokenPipe.into()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Written<()> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Written<()> {
        Poll::Ready(Ok(()))
    }
}

impl Host {
    fn grow(self, from: usize, to: usize, most: Option<usize>, unit: u64) -> Result<bool> {
        if most.is_some_and(|most| to > most) {
            return Ok(false);
        }
        let bytes = ((to - from) as u64).saturating_mul(unit);
        self.call(Import::Grow, &[bytes], &[]).map(|_| true)
    }
}

impl ResourceLimiter for Host {
    fn memory_growing(&mut self, from: usize, to: usize, most: Option<usize>) -> Result<bool> {
        self.grow(from, to, most, 1)
    }

    fn table_growing(&mut self, from: usize, to: usize, most: Option<usize>) -> Result<bool> {
        self.grow(from, to, most, size_of::<usize>() as u64)
    }
}
