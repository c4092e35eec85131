//! SQL, translated to the algebra.
//!
//! `tokens` guards and parses the text. `query` lowers `WITH`, `UNION` and `ORDER BY`, and `select`
//! one block: with `from` for its tables, `scope` for its names, `condition` for `WHERE` and `ON`,
//! and `operand` for its values. A block grows in a `frame`, whose `predicate`s become its joins.
//! Every syntax node is taken apart field by field, so that whatever is not supported is refused by
//! name.

#![forbid(unsafe_code)]

mod condition;
mod frame;
mod from;
mod lowering;
mod names;
mod operand;
mod predicate;
mod query;
mod refusal;
mod scope;
mod select;
mod tokens;

pub use query::translate;
