//! The bulk loader's back half: writing a database once, from any number of rows, within a memory budget.
//!
//! A relation is stored as a trie of its keys' codes. Here both columns are keys, and are interleaved:
//!
//! ```text
//! rows          codes in the dictionary    path: the codes' bits in turn
//! (b, d)        a 00, b 01, c 10, d 11     01, 11 → 0111
//! (a, c)                                   00, 10 → 0100, which is sorted first
//! ```
//!
//! Rows arrive in batches for a [`TableBuilder`], and wait in a spool. A table whose columns are all keys
//! is spooled column by column (`staged`), and any other row by row (`pending_rows`). [`Writer::finish`]
//! chooses the keys of wide tables (`choose_keys`), and makes two passes. `dictionary` merges the values of
//! all keys, which gives them their codes. `relations` turns each table's keys into paths, sorts them, and
//! writes the trie. That is all of a table of `all_keys`. For one `with_carried` columns the trie is
//! `numbered`, and those `columns` and any `indexes` follow it. A `sample` of the rows comes last.
//! The bytes written depend on the rows alone, and not on their order.

#![forbid(unsafe_code)]

mod all_keys;
mod blocks;
mod choose_keys;
mod chunk;
mod columns;
mod context;
mod dense;
mod dictionary;
mod error;
mod indexes;
mod numbered;
mod pending_rows;
mod pipeline;
mod progress;
mod ranks;
mod relations;
mod sample;
mod sketch;
mod staged;
mod table;
mod trie;
mod with_carried;
mod writer;

pub use error::WriteError;
pub use progress::{Phase, Progress};
pub use table::{KeyChoice, TableBuilder};
pub use writer::{WriteSettings, Writer, Written};
