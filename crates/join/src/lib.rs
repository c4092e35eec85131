//! Radix Triejoin on one conjunctive query (Fekete, Franks, Jordan and Scholz).
//!
//! A [`TrieQuery`] is some [`TrieAtom`]s, each a trie, and some [`Filter`]s. Its search space has one
//! dimension for each variable, and a *cell* is a box in that space. The paper's algorithm fixes
//! the next bits of the variables, drops the boxes in which some atom has no row, and goes on
//! until the boxes are points. That is `moves::lockstep`, and it is worst-case optimal.
//!
//! Take `r(a), s(a)`, where `r` has 0, 1 and 6, and `s` has 2, 6 and 7. A code has three bits:
//!
//! ```text
//! a = 0..  r: 0 1   s: 2       a = 1..  r: 6   s: 6 7
//!   00.    s has no row          10.    neither has a row
//!   01.    r has no row          11.    r: 6   s: 6 7
//!                                  110  a match
//!                                  111  r has no row
//! ```
//!
//! With more variables, a step fixes one bit of each, so no order of the variables is needed, and one
//! quadtree serves every query.
//!
//! Other moves are often faster. Read the crate in this order:
//!
//! | module | job |
//! | --- | --- |
//! | `solve` | the loop: choose a move for a cell, make it, and go on |
//! | `cell` | what is left to join in a box |
//! | `choose` | choosing the move, from estimates alone |
//! | `moves` | making it, and saying what happened |
//! | `scan` | reading the rows of an atom that lie in a cell |
//! | `agm` | the bound that limits the work of all moves but lockstep |
//! | `runtime` | threads, memory, and counting work |
//!
//! The crate works on codes alone. It knows no values, no names and no language.

#![forbid(unsafe_code)]

mod agm;
mod atom;
mod cell;
mod choose;
mod domain;
mod filter;
mod goal;
mod join;
mod keys;
mod moves;
mod preview;
mod runtime;
mod scan;
mod semijoin_reduce;
mod shared_builder;
mod solve;
mod start;

pub use agm::Cover;
pub use atom::{CodeTerm, TrieAtom};
pub use choose::simulate::{PlannedMove, Preview};
pub use domain::Domain;
pub use filter::Filter;
pub use goal::Goal;
pub use join::TrieQuery;
pub use preview::{bound, expansion, preview};
pub use runtime::context::{Context, Interrupt, POLL_INTERVAL, StopConditions, Strategy};
pub use runtime::emitter::{MatchSink, Matches};
pub use runtime::error::JoinError;
pub use runtime::memory::{Lease, Memory};
pub use runtime::scheduler::{MAX_DEPTH_FOR_CALLER, Queue, Scheduler};
pub use runtime::scratch::{ScratchPool, ScratchSize};
pub use runtime::trace::{Event, Trace};
pub use semijoin_reduce::semijoin_reduce;
pub use shared_builder::SharedDomainBuilder;
pub use solve::run;
pub use start::InitialDomains;
