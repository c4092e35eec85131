//! Writing a database once, from any number of rows, within a memory budget.
//!
//! Rows arrive in batches and wait in a spool as `chunk`s, grouped into [`Table`]s. Then
//! [`Writer::finish`] makes two passes over them: `universe` sorts all values into the dictionary,
//! and `tries` turns each table's rows into codes, sorts their paths and writes the trie. The
//! bytes written depend on the set of rows alone.

#![forbid(unsafe_code)]

mod chunk;
mod dense;
mod error;
mod progress;
mod tries;
mod universe;
mod writer;

pub use error::WriteError;
pub use progress::{Phase, Progress};
pub use writer::{Settings, Table, Writer, Written};
