//! Writing a database once, from any number of rows, within a memory budget.
//!
//! Rows arrive in batches for a [`TableBuilder`], and wait in a spool: column by column, `staged`, if all
//! are keys, and else whole, in a `row_batch`. Then [`Writer::finish`] chooses the `keys` of wide
//! tables, and makes two passes. `dictionary` merges the values of all keys. `relations` turns each
//! table's keys into paths, sorts them, and writes the trie: alone if the table is `narrow`, and
//! `numbered`, with its carried `columns` and any `indexes` behind it, if it is `wide`. A `sample` of its
//! rows comes last. The bytes written depend on
//! the rows alone, and not on their order.

#![forbid(unsafe_code)]

mod blocks;
mod chunk;
mod columns;
mod dense;
mod dictionary;
mod error;
mod indexes;
mod job;
mod keys;
mod narrow;
mod numbered;
mod pipeline;
mod progress;
mod ranks;
mod relations;
mod row_batch;
mod sample;
mod sketch;
mod staged;
mod table;
mod trie;
mod wide;
mod writer;

pub use error::WriteError;
pub use progress::{Phase, Progress};
pub use table::{KeyChoice, TableBuilder};
pub use writer::{WriteSettings, Writer, Written};
