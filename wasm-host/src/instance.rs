//! One instance of a component, and the calls of its role's interface.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use tokio::runtime::{Builder, Runtime};
use wasmtime::component::{
    self, Component, ComponentNamedList, Lift, Linker, Lower, ResourceTable,
};
use wasmtime::error::Context as _;
use wasmtime::{Result, Store, UpdateDeadline};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use crate::abi::{Arguments, Bytes, Error, Grants, Host, Import, Outcome, Reply};
use crate::types::{ConnectorError, RunPhase, RunRequest, RunSummary, ValidationReport};
use crate::{TICK, imports, sandbox};

const ROLES: [(&str, RunPhase); 3] = [
    ("source", RunPhase::Read),
    ("destination", RunPhase::Write),
    ("transform", RunPhase::Transform),
];

#[repr(u32)]
#[derive(Clone, Copy)]
pub enum Export {
    Open,
    Discover,
    Validate,
    Run,
    Close,
}

pub struct State {
    pub host: Host,
    wasi: WasiCtx,
    table: ResourceTable,
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

/// Guests run asynchronously only so that one which sleeps or waits in WASI can still be ended.
struct Driver {
    host: Host,
    runtime: Option<Runtime>,
}

impl Driver {
    fn finish<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.runtime.as_ref().context("the instance is gone")?.block_on(async {
            let mut work = pin!(work);
            let mut ticks = tokio::time::interval(TICK);
            poll_fn(|context| {
                let progress = work.as_mut().poll(context);
                while progress.is_pending() && ticks.poll_tick(context).is_ready() {
                    if let Err(error) = self.host.call(Import::Tick, &[], &[]) {
                        return Poll::Ready(Err(error));
                    }
                }
                progress
            })
            .await
        })
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // An ordinary drop would wait for a read that never ends.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

pub struct Instance {
    store: Store<State>,
    driver: Driver,
    exports: component::Instance,
    interface: component::ComponentExportIndex,
    phase: RunPhase,
    /// What the last reply points into.
    text: String,
    error: Option<ConnectorError>,
}

impl Instance {
    pub fn new(component: &Component, role: usize, host: Host, grants: &Grants) -> Result<Self> {
        let (role, phase) = ROLES[role];
        let name = format!("rapidbyte:connector/{role}@4.0.0");
        let interface = component
            .get_export_index(None, &name)
            .with_context(|| format!("it is no {role}: it does not export {name}"))?;
        let mut linker = Linker::new(component.engine());
        wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
        imports::add_to_linker(&mut linker)?;

        let wasi = sandbox::wasi_context(host, grants)?;
        let mut store =
            Store::new(component.engine(), State { host, wasi, table: ResourceTable::new() });
        store.limiter(|state| &mut state.host);
        // This bounds what one call may hand over. A frame has a limit of its own.
        store.set_hostcall_fuel(1 << 30);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(move |_| {
            host.call(Import::Tick, &[], &[]).map(|_| UpdateDeadline::Continue(1))
        });
        let driver =
            Driver { host, runtime: Some(Builder::new_current_thread().enable_all().build()?) };
        let exports = driver.finish(linker.instantiate_async(&mut store, component))?;
        Ok(Self { store, driver, exports, interface, phase, text: String::new(), error: None })
    }

    /// The first number is the session.
    pub fn call(&mut self, export: Export, arguments: &Arguments) -> Result<Reply> {
        let session = arguments.numbers[0];
        let json = arguments.texts[0].text().unwrap_or_default();
        let mut reply = Reply::default();
        let outcome = match export {
            Export::Open => self.invoke("open", (json,))?.map(|opened| reply.number = opened),
            Export::Discover => self.invoke("discover", (session,))?.map(|text| self.text = text),
            Export::Validate => {
                self.invoke("validate", (session,))?.map(|report: ValidationReport| {
                    reply.case = report.status as u32;
                    self.text = [vec![report.message], report.warnings].concat().join("\0");
                })
            }
            Export::Run => {
                let request = RunRequest {
                    phase: self.phase,
                    stream_context_json: json,
                    dry_run: false,
                    max_records: None,
                };
                self.invoke("run", (session, request))?.map(|summary| {
                    let set_aside = self.records_set_aside(&summary);
                    (reply.case, reply.number) =
                        (set_aside.is_some().into(), set_aside.unwrap_or(0));
                })
            }
            Export::Close => self.invoke("close", (session,))?,
        };
        reply.bytes = Bytes::of(&self.text);
        if let Err(error) = outcome {
            reply.outcome = Outcome::Error;
            reply.error = Error::of(self.error.insert(error));
        }
        Ok(reply)
    }

    /// `None` if the summary lacks the role's section.
    fn records_set_aside(&self, summary: &RunSummary) -> Option<u64> {
        match self.phase {
            RunPhase::Read => summary.read.map(|read| read.records_skipped),
            RunPhase::Write => summary.write.map(|write| write.records_failed),
            RunPhase::Transform => summary.transform.map(|_| 0),
        }
    }

    fn invoke<Params, Value>(
        &mut self,
        name: &str,
        params: Params,
    ) -> Result<Result<Value, ConnectorError>>
    where
        Params: ComponentNamedList + Lower + 'static,
        (Result<Value, ConnectorError>,): ComponentNamedList + Lift + 'static,
    {
        let index = self
            .exports
            .get_export_index(&mut self.store, Some(&self.interface), name)
            .with_context(|| format!("it does not export '{name}'"))?;
        let function = self
            .exports
            .get_typed_func::<Params, (Result<Value, ConnectorError>,)>(&mut self.store, index)?;
        Ok(self.driver.finish(function.call_async(&mut self.store, params))?.0)
    }
}
