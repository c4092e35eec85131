//! Recursion: semi-naive evaluation of a `fixpoint`, or a `walk` where it is a closure.

pub mod fixpoint;
pub mod walk;
