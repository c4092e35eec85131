//! The rule language, translated to the algebra.
//!
//! `syntax` reads the text into clauses. `program` puts them in the order of their use, and makes a
//! view of each head. `clause` checks the names and types of one clause, and makes its join.

#![forbid(unsafe_code)]

mod clause;
mod program;
mod syntax;

pub use program::translate;
pub use syntax::{is_name_char, skip_blanks};
