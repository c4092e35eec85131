//! The planner and the executor.
//!
//! `engine` finds the matches of one rule, as codes: it cuts the search space into cells and makes
//! a move on each. `answer` builds whole queries from that: derived relations, unions, groups,
//! order, limits and shards. `explain` describes both for a person.

#![forbid(unsafe_code)]

mod answer;
mod context;
mod engine;
mod error;
mod explain;
mod memory;
mod meter;
mod options;
mod trace;
mod universe;

pub use answer::{Request, Sink};
pub use context::Stats;
pub use error::JoinError;
pub use options::{Interrupt, MIN_MEMORY, Options, POLL_INTERVAL, Shard, Strategy};
