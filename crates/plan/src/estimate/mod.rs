//! How many rows a part of a join has.
//!
//! The catalog has each relation's rows, and each column's distinct values. A condition on keys is
//! measured on the inner nodes of the trie, and any other on a `sample`. Where a condition has a
//! parameter, or its rows come from other operators, its `selectivity` is a guess.

mod relation;
mod sample;
mod selectivity;

pub use relation::{Estimate, Estimator};
pub use sample::Samples;
pub use selectivity::KnownConstants;
