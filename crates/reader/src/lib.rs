//! Reading a database in place.
//!
//! A [`Store`] is an open file. Its [`Image`] hands out bytes once their pages' checksums have
//! passed. On top of that, a [`Dictionary`] translates between values and codes, and a [`Trie`] is
//! read in one of two ways: a bit at a time with a [`Cursor`], or a subtree at a time with a
//! [`Descent`], whose leaves a [`LeafScan`] opens as [`LeafRows`]. A [`RangeScan`] uses that to
//! answer lookups without a query. A [`ColumnReader`] gives values for a trie's row numbers.
//! [`OrderedBoxes`] cut a trie into pieces in the order of any keys, and an [`OrderedScan`] gives their rows.
//!
//! The image of a remote file gets each page from a [`PageSource`] just before it checks it.
//!
//! To find the edges that leave Oslo, the dictionary is searched for the code of `"Oslo"`. That code and
//! all others make a box, a span for each column. A descent skips each subtree whose bounds miss the box,
//! and the leaves that are left are decoded and filtered. Last, the dictionary turns the codes of the
//! other column back into names. Only the pages on that way are ever touched.

mod carried;
mod columns;
mod cursor;
mod density;
mod descent;
mod dictionary;
mod error;
mod image;
mod leaf_rows;
mod leaf_scan;
mod look_ahead;
mod ordered_boxes;
mod ordered_scan;
mod page_set;
mod paging;
mod range;
mod recycled;
mod sample;
mod search_cache;
mod selector;
mod source;
mod store;
mod trie;
mod verify;
mod version1;
mod wait_limit;

pub use carried::{CarriedColumn, ColumnReader};
pub use cursor::Cursor;
pub use descent::Descent;
pub use dictionary::{Dictionary, LastKey, SearchResult};
pub use error::{FetchFailure, OpenError, PageError};
pub use image::{Image, read_header};
pub use leaf_rows::LeafRows;
pub use leaf_scan::{LeafScan, ScanStep};
pub use ordered_boxes::{CountedBox, End, OrderKey, OrderedBoxes};
pub use ordered_scan::OrderedScan;
pub use page_set::PageSet;
pub use quadrille_format::node::Bounds;
pub use range::{ColumnPredicate, RangeScan};
pub use recycled::Recycled;
pub use source::{PageSource, Traffic};
pub use store::Store;
pub use trie::{Subtree, Trie};
pub use wait_limit::WaitLimit;
