//! The operators other than the join. Each is a function from a demand to rows, given its input.

pub mod attach;
mod bounds;
pub mod compute;
pub mod distinct;
pub mod extremes;
pub mod filter;
pub mod fixpoint;
pub mod group;
pub mod group_table;
pub mod limit;
mod lists;
pub mod repeat;
mod retreat;
mod seen;
pub mod sort;
pub mod stack;
mod stripes;
mod thread_tables;
mod totals;
pub mod union;
pub mod values;
mod walk;
