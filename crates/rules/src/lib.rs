//! Datalog, translated to the algebra.
//!
//! Each head becomes a view: the union of one conjunctive query for each of its rules. Heads that depend
//! on each other are one stratum, and are evaluated as a fixpoint. The last head is the answer:
//!
//! ```text
//! reach(a, b) :- border(a, b).                   the first stratum, which is recursive
//! reach(a, c) :- reach(a, b), border(b, c).
//! q(a, count()) :- reach(a, _).                  the second, which may aggregate or negate the first
//! ```
//!
//! `parse` reads the `tokens` of the text into the clauses of `syntax`, in which each `formula` is in
//! disjunctive normal form. `capitals` refuses a constant without its quotes, `aggregates` scopes those that
//! stand in a body, and `stored` adds the rows that the database has for a head. `views` makes a view of
//! each head, in the order of their `strata`. `clause` checks one rule, with `body` for its atoms and
//! `expression` for its values. `best` says where `min` and `max` may stand in a recursion. A text with
//! `.decl` is a program of `souffle`.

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
