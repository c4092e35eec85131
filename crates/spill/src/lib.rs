//! Work that outgrows memory, and files that appear whole or not at all.
//!
//! A [`Spool`] keeps blobs in memory up to an allowance and in a nameless temporary file beyond it.
//! [`RowSorter`] and [`KeySorter`] are external sorts on top of it, and [`Overflow`] does the same
//! for one stream. [`AtomicFile`] is a file that
//! gets its name only once it is complete and synced.

#![forbid(unsafe_code)]

mod atomic;
mod keys;
mod overflow;
mod rows;
mod runs;
mod spool;

pub use atomic::AtomicFile;
pub use keys::KeySorter;
pub use overflow::{Collected, Overflow};
pub use rows::{Duplicates, RowSorter, weight_of, weight_words};
pub use spool::{Blob, Space, Spool};
