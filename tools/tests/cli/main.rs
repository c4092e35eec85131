//! Tests of the command, run as a user runs it.

mod commands;
#[cfg(target_os = "linux")]
mod crashes;
mod docs;
mod formats;
mod sandbox;
mod text;
