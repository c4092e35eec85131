//! Printing a panic only if it ends the command.
//!
//! The loader turns the panics of the Arrow and Parquet decoders into errors that name the damaged
//! file. The usual hook would print each of those first.

use std::backtrace::Backtrace;
use std::panic::{self, UnwindSafe};
use std::process::ExitCode;

use parking_lot::Mutex;

/// The exit status that Rust gives a panic.
const STATUS: u8 = 101;

/// Runs the command, and prints its panics if one of them is not caught.
pub fn report_if_fatal(command: impl FnOnce() -> ExitCode + UnwindSafe) -> ExitCode {
    static REPORTS: Mutex<Vec<String>> = Mutex::new(Vec::new());
    panic::set_hook(Box::new(|info| {
        REPORTS.lock().push(format!("{info}\n{}", Backtrace::capture()))
    }));
    panic::catch_unwind(command).unwrap_or_else(|_| {
        REPORTS.lock().iter().for_each(|report| eprintln!("internal error: {report}"));
        STATUS.into()
    })
}
