//! The plan of a query, for a person to read.

mod display;
mod join;
mod tree;

pub use display::{counted, number};
pub use tree::plan;
