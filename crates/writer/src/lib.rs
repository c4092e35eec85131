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
//! Rows arrive in batches for a [`TableBuilder`], and wait in a spool: column by column, `staged`, if all
//! are keys, and else whole, in `pending_rows`. Then [`Writer::finish`] chooses the `choose_keys` of wide
//! tables, and makes two passes. `dictionary` merges the values of all keys, which gives them their codes.
//! `relations` turns each table's keys into paths, sorts them, and writes the trie: alone if the table is
//! `all_keys`, and `numbered`, with its carried `columns` and any `indexes` behind it, if it is `with_carried`. A
//! `sample` of its rows comes last. The bytes written depend on the rows alone, and not on their order.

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
