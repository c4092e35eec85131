//! The operators other than the join. Each is a function from a demand to rows, given its input.

pub mod attach;
mod batch;
pub mod compute;
pub mod distinct;
mod distinct_values;
pub mod filter;
pub mod group;
pub mod limit;
mod records;
pub mod repeat;
pub mod sort;
mod sums;
mod totals;
pub mod union;
pub mod values;
