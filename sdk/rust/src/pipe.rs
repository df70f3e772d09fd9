//! JSON-RPC with Arrow frames.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufWriter, Write};
use std::os::fd::AsFd;

use arrow_ipc::{reader::StreamReader, writer::StreamWriter};
use serde_json::{Value, json};

use crate::methods::{self, Params, guarded, text};
use crate::{Accumulator, ArrayRef, Connector, FunctionProvider, RecordBatch, Result, Server};

unsafe extern "C" {
    safe fn dup2(from: i32, to: i32) -> i32;
}

/// Answers the host on standard input and output until it says to stop.
pub fn serve(source: &dyn Connector) {
    Server::default().connector(source).serve();
}

pub fn serve_functions(provider: &dyn FunctionProvider) {
    Server::default().functions(provider).serve();
}

pub fn serve_io(source: &dyn Connector, input: impl BufRead, output: impl Write) -> io::Result<()> {
    Server::default().connector(source).serve_io(input, output)
}

impl Server<'_> {
    /// Keeps standard output for the protocol: whatever is printed goes to standard error.
    pub fn serve(self) {
        let served =
            io::stdout().as_fd().try_clone_to_owned().map(File::from).and_then(|mut output| {
                dup2(2, 1);
                match self.functions {
                    Some(provider)
                        if std::env::args().any(|word| word == "--bundlebase-functions") =>
                    {
                        writeln!(output, "{}", methods::manifest(provider))
                    }
                    _ => self.serve_io(io::stdin().lock(), BufWriter::new(output)),
                }
            });
        if let Err(error) = served {
            eprintln!("{error}");
            std::process::exit(1);
        }
    }

    pub fn serve_io(self, input: impl BufRead, output: impl Write) -> io::Result<()> {
        Pipe { server: self, input, output, states: HashMap::new(), last_state: 0 }.run()
    }
}

/// A method's result, and the frame that follows it, if one does.
type Answer = (Value, Option<Vec<u8>>);

struct Pipe<'a, R, W> {
    server: Server<'a>,
    input: R,
    output: W,
    /// A failure waits here, since only `evaluate` can report it.
    states: HashMap<String, Result<Box<dyn Accumulator>>>,
    last_state: u64,
}

impl<R: BufRead, W: Write> Pipe<'_, R, W> {
    fn run(&mut self) -> io::Result<()> {
        let mut line = Vec::new();
        while self.input.read_until(b'\n', &mut line)? > 0 {
            let request: Value = serde_json::from_slice(&line).unwrap_or_default();
            if !line.trim_ascii().is_empty() {
                self.answer(&request)?;
            }
            if request["method"] == "shutdown" {
                break;
            }
            line.clear();
        }
        Ok(())
    }

    fn answer(&mut self, request: &Value) -> io::Result<()> {
        let Some(method) = request["method"].as_str() else {
            return self.fail(&Value::Null, -32700, "not a JSON-RPC request");
        };
        let (id, params) =
            (&request["id"], request["params"].as_object().cloned().unwrap_or_default());
        let (result, frame) = match guarded(|| self.call(method, &params)) {
            Ok(Some(answer)) => answer,
            Ok(None) => return self.fail(id, -32601, &format!("there is no method {method}")),
            Err(error) => return self.fail(id, -32000, &error.to_string()),
        };
        writeln!(self.output, "{}", json!({"jsonrpc": "2.0", "id": id, "result": result}))?;
        self.write_frame(frame)?;
        match self.server.functions {
            Some(provider) if matches!(method, "invoke" | "accumulate") => {
                self.take_arguments(provider, method, &params)
            }
            _ => Ok(()),
        }
    }

    fn call(&mut self, method: &str, params: &Params) -> Result<Option<Answer>> {
        let ok = json!({"ok": true});
        let at = params.get("location").unwrap_or(&Value::Null);
        Ok(Some(match (method, self.server.connector, self.server.functions) {
            ("handshake", ..) => (json!({"protocol_version": "1"}), None),
            ("ping", ..) => (json!("pong"), None),
            ("shutdown", ..) | ("invoke" | "accumulate", _, Some(_)) => (ok, None),
            ("discover", Some(source), _) => (methods::discover(source, params)?, None),
            ("data", Some(source), _) => (ok, Some(encode(&methods::data(source, at, params)?)?)),
            ("stable_url", Some(source), _) => (methods::stable_url(source, at, params)?, None),
            ("manifest", _, Some(provider)) => (methods::manifest(provider), None),
            ("create_state", _, Some(provider)) => {
                self.keep(methods::create_state(provider, text(params, "function"))?)
            }
            ("merge", _, Some(_)) => {
                let mut first = self.take(text(params, "state_id1"))?;
                first.merge(self.take(text(params, "state_id2"))?)?;
                self.keep(first)
            }
            ("evaluate", _, Some(_)) => {
                (ok, Some(encode_column(self.take(text(params, "state_id"))?.evaluate()?)?))
            }
            _ => return Ok(None),
        }))
    }

    /// They follow the reply, so a failure can only be an empty frame.
    fn take_arguments(
        &mut self,
        provider: &dyn FunctionProvider,
        method: &str,
        params: &Params,
    ) -> io::Result<()> {
        let mut size = [0; 4];
        self.input.read_exact(&mut size)?;
        let mut frame = vec![0; u32::from_be_bytes(size) as usize];
        self.input.read_exact(&mut frame)?;
        let batch = || -> Result<RecordBatch> {
            Ok(StreamReader::try_new(&frame[..], None)?.next().ok_or("no arguments")??)
        };
        if method == "accumulate" {
            let id = text(params, "state_id");
            let state = self.take(id).and_then(|mut state| {
                guarded(|| state.accumulate(batch()?.columns())).map(|()| state)
            });
            self.states.insert(id.into(), state);
            return Ok(());
        }
        let values = guarded(|| {
            encode_column(methods::invoke(provider, text(params, "function"), batch()?.columns())?)
        });
        self.write_frame(Some(values.inspect_err(|error| eprintln!("{error}")).unwrap_or_default()))
    }

    fn keep(&mut self, state: Box<dyn Accumulator>) -> Answer {
        self.last_state += 1;
        self.states.insert(self.last_state.to_string(), Ok(state));
        (json!({"state_id": self.last_state.to_string()}), None)
    }

    fn take(&mut self, id: &str) -> Result<Box<dyn Accumulator>> {
        self.states.remove(id).ok_or_else(|| format!("there is no state {id}"))?
    }

    fn fail(&mut self, id: &Value, code: i32, message: &str) -> io::Result<()> {
        let error = json!({"code": code, "message": message});
        writeln!(self.output, "{}", json!({"jsonrpc": "2.0", "id": id, "error": error}))?;
        self.output.flush()
    }

    fn write_frame(&mut self, frame: Option<Vec<u8>>) -> io::Result<()> {
        if let Some(frame) = frame {
            self.output.write_all(&(frame.len() as u32).to_be_bytes())?;
            self.output.write_all(&frame)?;
        }
        self.output.flush()
    }
}

fn encode(batches: &[RecordBatch]) -> Result<Vec<u8>> {
    let Some(first) = batches.first() else { return Ok(Vec::new()) };
    let mut writer = StreamWriter::try_new(Vec::new(), &first.schema())?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    let frame = writer.into_inner()?;
    i32::try_from(frame.len()).map_err(|_| "a location can have 2 GiB at most")?;
    Ok(frame)
}

fn encode_column(values: ArrayRef) -> Result<Vec<u8>> {
    encode(&[RecordBatch::try_from_iter_with_nullable([("result", values, true)])?])
}
