//! The moves. Each takes a cell, and returns what [`Happened`](crate::plan::choose::Happened).
//! None calls another.

pub mod finish;
pub mod lockstep;
pub mod look_up;
pub mod part;
pub mod probe;
pub mod split;
pub mod stream;
pub mod survey;
mod target;
mod worker;

pub use target::Target;
pub use worker::{Solver, Worker};
