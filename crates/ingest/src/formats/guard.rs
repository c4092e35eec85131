//! Turning a decoder's panic into an error.
//!
//! The decoders of Arrow and Parquet are meant to return errors, but some damaged files make them
//! panic. A panic is printed before it can be caught, so the process's hook is wrapped, once, in one
//! that is silent while this thread decodes. It passes every other panic on.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use arrow_schema::ArrowError;

thread_local! {
    static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

fn wrap_hook() {
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !IS_DECODING.get() {
            previous(info);
        }
    }));
}

/// Runs a decoder.
pub fn guarded<T>(decode: impl FnOnce() -> Result<T, ArrowError>) -> Result<T, ArrowError> {
    static WRAPPED: Once = Once::new();
    // A program that aborts on a panic needs its text, and one that is unwinding may set no hook.
    if cfg!(panic = "unwind") && !std::thread::panicking() {
        WRAPPED.call_once(wrap_hook);
    }
    let was_decoding = IS_DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(was_decoding);
    outcome.unwrap_or_else(|_| Err(ArrowError::ParseError("the file is damaged".into())))
}
