//! The rule language, translated to the algebra.
//!
//! `parse` reads the `tokens` of the text into the clauses of `syntax`. `program` puts them in the
//! order of their use, and makes a view of each head. `clause` checks one of them, with `body` for
//! its atoms and `expression` for its values.

#![forbid(unsafe_code)]

mod body;
mod clause;
mod expression;
mod parse;
mod program;
mod syntax;
mod tokens;

pub use program::translate;
pub use tokens::{is_name_char, skip_blanks};
