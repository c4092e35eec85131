//! The moves. Each takes a cell, and returns a
//! [`MoveResult`](crate::choose::next_move::MoveResult). None calls another.

mod domain_builder;
pub mod finish;
pub mod lockstep;
pub mod look_up;
pub mod part;
pub mod probe;
pub mod split;
pub mod stream;
pub mod survey;
mod worker;

pub use domain_builder::DomainBuilder;
pub use worker::{Solver, Worker};
