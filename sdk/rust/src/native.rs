//! Bundlebase's C ABI, for the two macros. Every pointer must be as that ABI says.
#![allow(clippy::missing_safety_doc)]

use std::ffi::{CStr, CString};
pub use std::ffi::{c_char, c_void};

pub use arrow_array::ffi::{FFI_ArrowArray as Array, FFI_ArrowSchema as Schema};
pub use arrow_array::ffi_stream::FFI_ArrowArrayStream as Stream;
use arrow_array::{RecordBatchIterator, ffi, make_array};
use serde_json::Value;

use crate::methods::{self, Params, guarded};
use crate::{Accumulator, ArrayRef, Connector, FunctionProvider, Result};

pub type Text = *const c_char;
pub type Arguments = (*const *mut Array, *const *const Schema, i64);
pub type Output = (*mut Array, *mut Schema);
pub type ErrorBuffer = (*mut c_char, i64);
type State = Result<Box<dyn Accumulator>>;

/// Makes a `cdylib` an `ffi` connector. The expression is evaluated for each call.
#[macro_export]
macro_rules! export_source {
    ($source:expr) => {
        const _: () = {
            use $crate::native::*;
            #[unsafe(no_mangle)]
            unsafe extern "C" fn bundlebase_discover(args: Text, out: *mut *mut c_char) -> i32 {
                unsafe { discover(&$source, args, out) }
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn bundlebase_data(
                location: Text,
                args: Text,
                out: *mut Stream,
            ) -> i32 {
                unsafe { data(&$source, location, args, out) }
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn bundlebase_stable_url(
                location: Text,
                args: Text,
                out: *mut *mut c_char,
            ) -> i32 {
                unsafe { stable_url(&$source, location, args, out) }
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn bundlebase_free(text: *mut c_char) {
                unsafe { free_text(text) }
            }
        };
    };
}

/// The same for a provider, and the names of its functions, which become the library's symbols.
#[macro_export]
macro_rules! export_functions {
    ($provider:expr, $($name:literal),+) => {
        const _: () = {
            use $crate::native::*;
            #[unsafe(no_mangle)]
            extern "C" fn bundlebase_functions() -> *mut c_char {
                manifest(&$provider)
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn bundlebase_free_manifest(text: *mut c_char) {
                unsafe { free_text(text) }
            }
            $(const _: () = {
                #[unsafe(export_name = $name)]
                unsafe extern "C" fn scalar(arrays: *const *mut Array, schemas: *const *const Schema, count: i64,
                        out: *mut Array, out_schema: *mut Schema, error: *mut c_char, size: i64) -> i32 {
                    unsafe { invoke(&$provider, $name, (arrays, schemas, count), (out, out_schema), (error, size)) }
                }
                #[unsafe(export_name = concat!($name, "_create_state"))]
                extern "C" fn create() -> *mut c_void {
                    create_state(&$provider, $name)
                }
                #[unsafe(export_name = concat!($name, "_accumulate"))]
                unsafe extern "C" fn add(state: *mut c_void, arrays: *const *mut Array,
                        schemas: *const *const Schema, count: i64, error: *mut c_char, size: i64) -> i32 {
                    unsafe { accumulate(state, (arrays, schemas, count), (error, size)) }
                }
                #[unsafe(export_name = concat!($name, "_evaluate"))]
                unsafe extern "C" fn finish(state: *mut c_void, out: *mut Array, out_schema: *mut Schema,
                        error: *mut c_char, size: i64) -> i32 {
                    unsafe { evaluate(state, (out, out_schema), (error, size)) }
                }
                #[unsafe(export_name = concat!($name, "_free_state"))]
                unsafe extern "C" fn free(state: *mut c_void) {
                    unsafe { free_state(state) }
                }
            };)+
        };
    };
}

fn to_text(text: String) -> *mut c_char {
    CString::new(text.replace('\0', "")).unwrap_or_default().into_raw()
}

pub unsafe fn free_text(text: *mut c_char) {
    if !text.is_null() {
        drop(unsafe { CString::from_raw(text) });
    }
}

unsafe fn parse(json: Text) -> Result<Params> {
    Ok(serde_json::from_slice(unsafe { CStr::from_ptr(json) }.to_bytes())?)
}

unsafe fn reply(out: *mut *mut c_char, work: impl FnOnce() -> Result<Value>) -> i32 {
    let (status, text) = guarded(work)
        .map_or_else(|error| (-1, error.to_string()), |result| (0, result.to_string()));
    unsafe { out.write(to_text(text)) };
    status
}

pub unsafe fn discover(source: &dyn Connector, args: Text, out: *mut *mut c_char) -> i32 {
    unsafe { reply(out, || methods::discover(source, &parse(args)?)) }
}

pub unsafe fn stable_url(
    source: &dyn Connector,
    location: Text,
    args: Text,
    out: *mut *mut c_char,
) -> i32 {
    unsafe { reply(out, || methods::stable_url(source, &parse(location)?.into(), &parse(args)?)) }
}

pub unsafe fn data(source: &dyn Connector, location: Text, args: Text, out: *mut Stream) -> i32 {
    match guarded(|| unsafe { methods::data(source, &parse(location)?.into(), &parse(args)?) }) {
        Ok(batches) if batches.is_empty() => 0,
        Ok(batches) => {
            let schema = batches[0].schema();
            let rows = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
            unsafe { out.write(Stream::new(Box::new(rows))) };
            0
        }
        Err(error) => {
            // This call has no other place for a reason.
            eprintln!("{error}");
            -1
        }
    }
}

pub fn manifest(provider: &dyn FunctionProvider) -> *mut c_char {
    to_text(methods::manifest(provider).to_string())
}

unsafe fn import((arrays, schemas, count): Arguments) -> Result<Vec<ArrayRef>> {
    let one = |i| unsafe {
        Ok(make_array(ffi::from_ffi(Array::from_raw(*arrays.add(i)), &**schemas.add(i))?))
    };
    (0..count as usize).map(one).collect()
}

unsafe fn export(values: ArrayRef, (out, out_schema): Output) -> Result<()> {
    let (array, schema) = ffi::to_ffi(&values.to_data())?;
    unsafe {
        out.write(array);
        out_schema.write(schema);
    }
    Ok(())
}

unsafe fn report((buffer, size): ErrorBuffer, work: impl FnOnce() -> Result<()>) -> i32 {
    let Err(error) = guarded(work) else { return 0 };
    let mut text = error.to_string().into_bytes();
    text.truncate(size as usize - 1);
    text.push(0);
    unsafe { buffer.copy_from(text.as_ptr().cast(), text.len()) };
    -1
}

pub unsafe fn invoke(
    provider: &dyn FunctionProvider,
    name: &str,
    args: Arguments,
    out: Output,
    error: ErrorBuffer,
) -> i32 {
    unsafe { report(error, || export(methods::invoke(provider, name, &import(args)?)?, out)) }
}

pub fn create_state(provider: &dyn FunctionProvider, name: &str) -> *mut c_void {
    let state: State = guarded(|| methods::create_state(provider, name));
    Box::into_raw(Box::new(state)).cast()
}

unsafe fn accumulator<'a>(state: *mut c_void) -> Result<&'a mut Box<dyn Accumulator>> {
    unsafe { &mut *state.cast::<State>() }.as_mut().map_err(|error| error.to_string().into())
}

pub unsafe fn accumulate(state: *mut c_void, args: Arguments, error: ErrorBuffer) -> i32 {
    unsafe { report(error, || accumulator(state)?.accumulate(&import(args)?)) }
}

pub unsafe fn evaluate(state: *mut c_void, out: Output, error: ErrorBuffer) -> i32 {
    unsafe { report(error, || export(accumulator(state)?.evaluate()?, out)) }
}

pub unsafe fn free_state(state: *mut c_void) {
    drop(unsafe { Box::from_raw(state.cast::<State>()) });
}
