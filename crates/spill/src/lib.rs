//! Work that outgrows memory, and files that appear whole or not at all.
//!
//! A [`Spool`] keeps [`Blob`]s in memory up to an allowance, and in a nameless temporary file
//! beyond it. A [`Tape`] is a long sequence of them, and a *run* is a sorted tape. [`RowSorter`]
//! and [`KeySorter`] are external sorts that write runs and merge them. [`Overflow`] keeps one
//! stream that is wanted whole at the end. [`AtomicFile`] gets its name only once it is complete
//! and synced.
//!
//! ```
//! use quadrille_spill::{KeySorter, Space};
//!
//! // These keys take 400 kB, so most of them pass through a temporary file.
//! let mut sorter = KeySorter::new(usize::MAX, &Space::new(64 << 10, 1));
//! (0..100_000u32).rev().try_for_each(|key| sorter.push(&key.to_be_bytes()))?;
//!
//! let mut expected = 0u32..;
//! sorter.finish(|key| {
//!     assert_eq!(key, expected.next().unwrap().to_be_bytes());
//!     std::io::Result::Ok(())
//! })?;
//! # std::io::Result::Ok(())
//! ```

#![forbid(unsafe_code)]

mod atomic;
mod key_list;
mod key_run;
mod keys;
mod merge;
mod overflow;
mod parallel;
mod radix;
mod rows;
mod space;
mod spool;
mod system;
mod tape;
mod temporary;

pub use atomic::{AtomicFile, links_from};
pub use key_list::KeyList;
pub use key_run::{KeyRun, KeyRunWriter, Merged};
pub use keys::KeySorter;
pub use merge::{FAN_IN, Mergeable};
pub use overflow::{Collected, Overflow};
pub use rows::{Duplicates, RowSorter, SortedRows, sort_rows, weight_of, weight_words};
pub use space::{Space, default_memory};
pub use spool::{Blob, BlobItem, Spool};
pub use tape::{Tape, TapeReader, TapeWriter};
pub use temporary::{TempFile, TempFolder};
