//! SQL, translated to the algebra.
//!
//! A `SELECT` block becomes a conjunctive query. Each table is an atom with a variable for each column,
//! and an equality makes two variables one:
//!
//! ```text
//! SELECT name, b FROM country JOIN border ON a = name WHERE landlocked
//!
//! select(name, b) :- country(name, _, true, _), border(name, b).
//! ```
//!
//! `parse` gives the syntax tree of a `statement`, which is a query or describes one. `query` lowers set
//! operations and limits, `with` common table expressions, and `select` one block: with `from` for its
//! tables, `scope` for their names, and `items` and `grouping` for its list and its groups. `expression`
//! lowers values, with `predicate`, `function`, `window`, `lists` and `literal` for their kinds. Every
//! syntax node is taken apart field by field, so that whatever is not supported is refused by name.

#![forbid(unsafe_code)]

mod as_of;
mod catalog;
mod distinct;
mod expression;
mod from;
mod function;
mod grouping;
mod items;
mod lists;
mod literal;
mod lowering;
mod names;
mod parse;
mod predicate;
mod query;
mod random;
mod refusal;
mod scope;
mod select;
mod statement;
mod table_function;
mod table_names;
mod window;
mod with;

pub use statement::translate;
