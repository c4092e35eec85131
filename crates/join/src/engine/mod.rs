//! Finding the matches of one rule.
//!
//! A [`Join`] is a rule with its constants turned into codes. Its search space is cut into
//! [`Cell`](cell::Cell)s, which the `scheduler` hands to threads. The `executor` makes one of the
//! `moves` on each cell: it probes atoms, splits the cell, or finishes it. Matches leave as
//! [`Matches`]. `lockstep` is the executor that only splits.

pub mod agm;
mod bindings;
pub mod cell;
mod domain;
mod emitter;
pub mod executor;
mod filter;
pub mod finish;
mod join;
mod keys;
pub mod lockstep;
pub mod moves;
mod scan;
mod scheduler;

pub use bindings::Bindings;
pub use emitter::{MatchSink, Matches};
pub use filter::Filter;
pub use join::{Argument, Goal, Join};
pub use scheduler::run;
