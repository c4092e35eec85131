//! Reading a carried column by row number.
//!
//! A [`CarriedColumn`] knows where its blocks lie, and their bounds. A [`ColumnReader`] gives the
//! values of rows, and keeps `blocks` open while rows come back to them. `strings` decodes text.

mod blocks;
mod column;
mod reader;
mod strings;

pub use column::CarriedColumn;
pub use reader::ColumnReader;
