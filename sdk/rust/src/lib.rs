//! Connectors and SQL functions for Headrace and Bundlebase.

mod methods;
#[doc(hidden)]
pub mod native;
mod pipe;

use std::collections::HashMap;

pub use arrow_array::{self, ArrayRef, RecordBatch};
pub use arrow_schema;
pub use pipe::{serve, serve_functions, serve_io};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
/// A source's settings.
pub type Args = HashMap<String, String>;

/// A piece of the data. It is fetched again when its `version` changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Location {
    pub location: String,
    pub must_copy: bool,
    pub format: String,
    pub version: String,
    pub num_rows: Option<u64>,
}

impl Location {
    pub fn new(location: impl Into<String>) -> Self {
        Self {
            location: location.into(),
            must_copy: true,
            format: "parquet".into(),
            version: String::new(),
            num_rows: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StableUrl {
    pub url: String,
}

pub trait Connector {
    /// Lists all locations, also those that are attached already.
    fn discover(&self, attached: &[String], args: &Args) -> Result<Vec<Location>>;

    /// `None`: the data is at the stable URL.
    fn data(&self, location: &Location, args: &Args) -> Result<Option<Vec<RecordBatch>>>;

    fn stable_url(&self, _location: &Location, _args: &Args) -> Result<Option<StableUrl>> {
        Ok(None)
    }
}

/// The types are such as `Int64` and `Utf8`.
pub struct Function {
    pub name: &'static str,
    pub input_types: &'static [&'static str],
    pub return_type: &'static str,
    pub body: Body,
}

pub enum Body {
    /// Gives a value for each row.
    Scalar(fn(&[ArrayRef]) -> Result<ArrayRef>),
    /// Starts a group.
    Aggregate(fn() -> Box<dyn Accumulator>),
}

/// The state of an aggregate for one group.
pub trait Accumulator: std::any::Any + Send {
    fn accumulate(&mut self, args: &[ArrayRef]) -> Result<()>;
    /// `other` is of this type.
    fn merge(&mut self, other: Box<dyn std::any::Any>) -> Result<()>;
    /// Gives one value.
    fn evaluate(&self) -> Result<ArrayRef>;
}

pub trait FunctionProvider {
    fn functions(&self) -> Vec<Function>;
}

/// A connector, functions, or both.
#[derive(Clone, Copy, Default)]
pub struct Server<'a> {
    connector: Option<&'a dyn Connector>,
    functions: Option<&'a dyn FunctionProvider>,
}

impl<'a> Server<'a> {
    pub fn connector(self, connector: &'a dyn Connector) -> Self {
        Self { connector: Some(connector), ..self }
    }

    pub fn functions(self, functions: &'a dyn FunctionProvider) -> Self {
        Self { functions: Some(functions), ..self }
    }
}
