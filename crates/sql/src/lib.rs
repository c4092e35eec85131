//! SQL, translated to the algebra.
//!
//! `tokens` guards the text, and parses it in our `dialect`. `query` lowers set operations and limits,
//! `with` named tables, and `select` one block: with `from` for its tables and `scope` for their names.
//! `expression` lowers values, with `predicate`, `function` and `literal` for their kinds. Every
//! syntax node is taken apart field by field, so that whatever is not supported is refused by name.

#![forbid(unsafe_code)]

mod dialect;
mod distinct;
mod expression;
mod from;
mod function;
mod literal;
mod lowering;
mod names;
mod predicate;
mod query;
mod refusal;
mod scope;
mod select;
mod tokens;
mod with;

pub use query::translate;
