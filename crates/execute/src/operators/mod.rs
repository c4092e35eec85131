//! The operators other than the join. Each is a function from a demand to rows, given its input.

pub mod attach;
mod bounds;
pub mod compute;
pub mod distinct;
pub mod extremes;
pub mod filter;
pub mod fixpoint;
pub mod group;
pub mod groups;
pub mod limit;
pub mod repeat;
mod repeats;
mod retreat;
pub mod sort;
pub mod stack;
mod stripes;
mod tables;
mod totals;
pub mod union;
pub mod values;
mod walk;
