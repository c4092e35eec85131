//! The plan of a query, for a person to read.

mod join;
mod spell;
mod tree;

pub use spell::{counted, number};
pub use tree::plan;
