//! Turning a decoder's panic into an error.
//!
//! The decoders of Arrow and Parquet are meant to return errors, but some damaged files make them
//! panic. Whether the panic is also printed is up to the program's panic hook.

use std::panic::{self, AssertUnwindSafe};

use arrow_schema::ArrowError;

/// Runs a decoder.
pub fn guarded<T>(decode: impl FnOnce() -> Result<T, ArrowError>) -> Result<T, ArrowError> {
    panic::catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(ArrowError::ParseError("the file is damaged".into())))
}
