//! How rows are held: in a [`RowBatch`] between two operators, in a `store` in memory, `spilled` to
//! a file in `partitions`, or in a `temporary_trie`.

pub mod adjacency_lists;
mod batch;
mod buffer;
pub mod partitions;
pub mod projection;
pub mod repeated;
pub mod reservation;
pub mod search;
pub mod spilled;
pub mod store;
pub mod temporary_trie;
pub mod value_filter;

pub use batch::{ColumnSlice, OwnedColumn, RowBatch, RowSink};
pub use buffer::RowBuffer;
