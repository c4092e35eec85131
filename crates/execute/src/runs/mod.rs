//! Sorted rows of codes, as a recursion keeps them: each `run`, its `directory`, and the `memory`
//! that they share.

pub mod directory;
pub mod memory;
pub mod run;
