//! The logical plan that every language is translated to.
//!
//! A [`Query`] is a tree of [`Operator`]s. Its leaves are [`Join`]s, whose atoms read stored
//! relations or [`View`]s, which are other trees. A front end builds it through a [`Draft`], which
//! checks names and types against a [`Schema`], and gives it typed [`Expr`]essions and [`Table`]s.
//! The [`rewrite`]s need no statistics, and make it ready to be planned. Nothing here reads a file.
//!
//! These three queries all become the tree below them:
//!
//! ```text
//! SELECT a.src, count(*) FROM edge a JOIN edge b ON a.dst = b.src GROUP BY 1
//! q(x, count()) :- edge(x, y), edge(y, z).
//! SELECT ?x (COUNT(*) AS ?n) { ?x :edge ?y . ?y :edge ?z } GROUP BY ?x
//!
//! Group by x, counting rows
//!   Join  edge(x, y), edge(y, z)  giving x
//! ```
//!
//! They differ only in what a language adds. SQL counts the copies of a row and lets no null join, and
//! SPARQL's atoms read one relation of triples with a constant predicate.

#![forbid(unsafe_code)]

mod aggregate;
mod comparison;
mod condition;
mod constant;
mod draft;
mod error;
mod evaluate;
mod expression;
mod join;
pub mod limits;
mod measure;
mod operate;
mod operator;
mod order;
mod parameter;
mod query;
mod recursion;
pub mod rewrite;
mod schema;
mod spell;
mod term;
mod window;

pub use aggregate::{Aggregate, AggregatePhase, Quantile};
pub use comparison::Comparison;
pub use condition::Condition;
pub use constant::{Constant, coerce};
pub use draft::{
    AggregateCall, Assumed, CastTarget, Draft, Expansion, Field, Grouping, Ordered, Recursive,
    SetOperation, Site, Table, WindowSpec, Windows, is_aggregate, is_function, is_window_function,
};
pub use error::{Checked, Place, QueryError};
pub use evaluate::{EvaluationError, Evaluator};
pub use expression::{Expr, Form, Operation};
pub use join::{Atom, Computed, Join, Sign, Source};
pub use measure::{Count, Limit, Measure, SortKey, Summary};
pub use operator::{Operator, Values};
pub use order::parse_order;
pub use parameter::Parameter;
pub use quadrille_functions::{Conversion, Risk};
pub use query::{Query, View};
pub use recursion::{ClosureSteps, Generation, Keep, Member, Recursion, Rule};
pub use schema::Schema;
pub use spell::spell_value;
pub use term::{Term, Variable};
pub use window::{
    Analytic, Exclusion, Frame, FrameBound, RowStep, Window, WindowFunction, WindowInteger,
};
