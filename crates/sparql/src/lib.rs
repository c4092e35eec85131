//! SPARQL 1.1 queries, translated to the algebra.
//!
//! A dataset is one relation of triples or quads. So a basic graph pattern is a conjunctive query with an
//! atom for each triple, which runs as one Radix Triejoin:
//!
//! ```text
//! SELECT ?name { ?x :knows ?y . ?y :name ?name }
//!
//! select(name) :- people(x, <…knows>, y), people(y, <…name>, name).
//! ```
//!
//! `parse` gives the syntax tree. `query` takes the four forms of a query, and `select` their modifiers
//! and `group`s. Each `pattern` becomes some `solutions`: the body of one join, and a scope that says what
//! each of SPARQL's variables is there. `triples` makes the atoms, and a `path` that repeats is a
//! fixpoint. A `filter` becomes conditions on codes where it can, and else an `expression` of the
//! functions in `quadrille_terms`.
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
