//! How rows are held: in a [`RowBatch`] between two operators, in a `store` in memory, `spilled` to a file in
//! `partitions`, or in a `temporary_trie`.

mod batch;
mod buffer;
pub mod grant;
pub mod lists;
pub mod partitions;
pub mod repeated;
pub mod search;
pub mod selection;
pub mod spilled;
pub mod store;
pub mod temporary;
pub mod value_filter;

pub use batch::{Buffered, Data, RowBatch, RowSink};
pub use buffer::RowBuffer;
