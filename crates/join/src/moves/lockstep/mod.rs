//! Radix Triejoin as its paper gives it: splitting alone, on cursors.
//!
//! `expansion` orders the bits, `program` turns that order into steps for the atoms' cursors, and
//! `walk` runs the steps, backtracking.

mod expansion;
mod program;
mod walk;

pub use program::expansion;
pub use walk::run;
