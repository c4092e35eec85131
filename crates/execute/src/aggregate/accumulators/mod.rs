//! One aggregate of many groups.
//!
//! `state` says what is kept of each group, `add` takes in rows, `merge` takes in other
//! accumulators, and `results` gives the answers. The `sums` do not depend on the order of their
//! terms, nor do those of RDF `literals`. A `holistic` aggregate keeps every value.

mod add;
mod assignment;
mod holistic;
mod literals;
mod merge;
mod results;
mod state;
mod sums;

pub use assignment::GroupAssignment;
pub use holistic::{Finaliser, OrderedValue};
pub use state::Accumulator;
