//! What a program with `.decl` has besides rules, and what Soufflé makes them mean.
//!
//! The one parser reads it, with `directives` and `operators` for what only Soufflé has. `components`
//! are then copied for each of their instances. `typing` gives each constant and functor its type, and
//! makes a recursion of each of the `ranges`. The `program` that is left has ordinary rules, to which
//! its declarations add the `implied` ones, and each `transfer` says where an input or an output is.

mod components;
mod directives;
mod implied;
mod operators;
mod program;
mod ranges;
mod transfer;
mod typing;

pub use program::{OutputColumns, SouffleProgram};
pub use transfer::{Channel, DeclaredRelation, Transfer};
