//! The rule language, translated to the algebra.
//!
//! `parse` reads the `tokens` of the text into the clauses of `syntax`, in which each `formula` is a list
//! of branches. `capitals` refuses a constant without its quotes, `aggregates` scopes those that stand in a body,
//! and `stored` adds the rows that the database has for a head. `views` makes a view of each head, in the order
//! of their `strata`. `clause` checks one rule, with `body` for its atoms and `expression` for its values. `best`
//! says where `min` and `max` may stand in a recursion. A text with `.decl` is a program of `souffle`.

#![forbid(unsafe_code)]

mod aggregates;
mod best;
mod body;
mod capitals;
mod clause;
mod expression;
mod formula;
mod parse;
mod parse_aggregate;
mod query;
mod souffle;
mod stored;
mod strata;
mod syntax;
mod tokens;
mod views;

pub use quadrille_functions::souffle::Primitive;
pub use query::translate;
pub use souffle::{Channel, DeclaredRelation, OutputColumns, SouffleProgram, Transfer};
pub use tokens::{is_name_char, skip_blanks};
