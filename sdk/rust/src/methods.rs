//! The protocol's methods, over a pipe and in a library alike.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::{Map, Value, json};

use crate::{
    Accumulator, Args, ArrayRef, Body, Connector, Function, FunctionProvider, Location,
    RecordBatch, Result,
};

pub(crate) type Params = Map<String, Value>;

/// Makes a panic an error.
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it panicked".into()))
}

pub(crate) fn text<'a>(params: &'a Params, key: &str) -> &'a str {
    params.get(key).and_then(Value::as_str).unwrap_or_default()
}

fn args(params: &Params) -> Args {
    params
        .iter()
        .filter_map(|(key, value)| Some((key.clone(), value.as_str()?.to_owned())))
        .collect()
}

fn location(given: &Value) -> Result<Location> {
    let mut location = Location::new(given["location"].as_str().ok_or("a location is needed")?);
    location.must_copy = given["must_copy"] != false;
    location.format = given["format"].as_str().unwrap_or("parquet").into();
    location.version = given["version"].as_str().unwrap_or_default().into();
    Ok(location)
}

pub(crate) fn discover(connector: &dyn Connector, params: &Params) -> Result<Value> {
    let attached = params.get("attached_locations").and_then(Value::as_array).into_iter().flatten();
    let attached: Vec<String> = attached.filter_map(Value::as_str).map(Into::into).collect();
    let describe = |each: &Location| {
        json!({"location": each.location, "must_copy": each.must_copy, "format": each.format,
               "version": each.version, "num_rows": each.num_rows})
    };
    let found = connector.discover(&attached, &args(params))?;
    Ok(json!({"locations": found.iter().map(describe).collect::<Value>()}))
}

pub(crate) fn data(
    connector: &dyn Connector,
    at: &Value,
    params: &Params,
) -> Result<Vec<RecordBatch>> {
    let batches = connector.data(&location(at)?, &args(params))?.unwrap_or_default();
    if batches.iter().any(|batch| batch.schema() != batches[0].schema()) {
        return Err("the batches of one location must have one schema".into());
    }
    Ok(batches)
}

pub(crate) fn stable_url(connector: &dyn Connector, at: &Value, params: &Params) -> Result<Value> {
    let found = connector.stable_url(&location(at)?, &args(params))?;
    Ok(found.map_or(Value::Null, |stable| json!({"url": stable.url})))
}

pub(crate) fn manifest(provider: &dyn FunctionProvider) -> Value {
    let describe = |each: &Function| {
        let kind = if matches!(each.body, Body::Scalar(_)) { "scalar" } else { "aggregate" };
        json!({"name": each.name, "input_types": each.input_types, "return_type": each.return_type, "kind": kind})
    };
    json!({"functions": provider.functions().iter().map(describe).collect::<Value>()})
}

fn find(provider: &dyn FunctionProvider, name: &str) -> Option<Body> {
    provider.functions().into_iter().find(|each| each.name == name).map(|each| each.body)
}

pub(crate) fn invoke(
    provider: &dyn FunctionProvider,
    name: &str,
    args: &[ArrayRef],
) -> Result<ArrayRef> {
    match find(provider, name) {
        Some(Body::Scalar(body)) => body(args),
        _ => Err(format!("there is no scalar function {name}").into()),
    }
}

pub(crate) fn create_state(
    provider: &dyn FunctionProvider,
    name: &str,
) -> Result<Box<dyn Accumulator>> {
    match find(provider, name) {
        Some(Body::Aggregate(start)) => Ok(start()),
        _ => Err(format!("there is no aggregate {name}").into()),
    }
}
