//! The operators other than the join. Each is a function from a demand to rows, given its input.

pub mod compute;
pub mod distinct;
pub mod group;
pub mod limit;
pub mod sort;
mod totals;
