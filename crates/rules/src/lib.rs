//! The rule language, translated to the algebra.
//!
//! `parse` reads the `tokens` of the text into the clauses of `syntax`, in which each `formula` is a list
//! of branches. `capitals` refuses a constant without its quotes, and `stored` adds the rows that the
//! database has for a head. `program` makes a view of each head, in the order of their `strata`. `clause`
//! checks one rule, with `body` for its atoms and `expression` for its values. `best` says where `min` and
//! `max` may stand in a recursion.

#![forbid(unsafe_code)]

mod best;
mod body;
mod capitals;
mod clause;
mod expression;
mod formula;
mod parse;
mod program;
mod stored;
mod strata;
mod syntax;
mod tokens;

pub use program::translate;
pub use tokens::{is_name_char, skip_blanks};
