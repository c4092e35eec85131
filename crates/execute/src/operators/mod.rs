//! The operators other than the join. Each is a function from a demand to rows, given its input.

pub mod attach;
mod batch;
pub mod compute;
pub mod distinct;

pub mod filter;
pub mod group;
pub mod groups;
mod key_table;
pub mod limit;
mod memo;
mod pairs;
mod records;
pub mod repeat;
mod repeats;
pub mod sort;
mod stripes;
mod sums;
mod totals;
pub mod union;
pub mod values;
