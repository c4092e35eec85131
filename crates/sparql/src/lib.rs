//! SPARQL 1.1 queries, translated to the algebra.
//!
//! Once its `tokens` have shown that a query is within the `limits`, we `respell` a few of them, and `spargebra` can `parse` it
//! with the `prefixes` that it does not declare.
//! `query` then takes the four forms of a query, and `select` their modifiers and `group`s. Each
//! `pattern` becomes some `solutions`: the body of one join, and a scope that says what each of SPARQL's
//! variables is there. So all the `triples` of a group are atoms of one Radix Triejoin, and a `path`
//! that repeats is a fixpoint. A `filter` becomes conditions on codes where it can, and else an
//! `expression` of the functions in `quadrille_terms`.
//!
//! Null stands for an unbound variable, and for an error.

#![forbid(unsafe_code)]

mod dataset;
mod expression;
mod filter;
mod group;
mod parse;
mod path;
mod pattern;
mod query;
mod select;
mod solutions;
mod terms;
mod translator;
mod triples;

pub use dataset::Dataset;
pub use query::translate;
