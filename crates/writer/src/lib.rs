//! Writing a database once, from any number of rows, within a memory budget.
//!
//! Rows arrive in batches for a [`Table`], and their columns wait in a spool, `staged`. Then
//! [`Writer::finish`] makes two passes: `dictionary` merges the values of all columns, and
//! `tries` turns each table's rows into codes, sorts their paths and writes the trie. The bytes
//! written depend on the set of rows alone.

#![forbid(unsafe_code)]

mod dense;
mod dictionary;
mod error;
mod job;
mod progress;
mod ranks;
mod relay;
mod staged;
mod table;
mod tries;
mod writer;

pub use error::WriteError;
pub use progress::{Phase, Progress};
pub use table::Table;
pub use writer::{Settings, Writer, Written};
