//! The logical plan that every language is translated to.
//!
//! A [`LogicalQuery`] is a tree of [`Operator`]s. Its leaves are [`Join`]s, whose atoms read stored
//! relations or [`View`]s, which are other trees. A front end builds it through a [`QueryBinder`], which
//! checks names and types against a [`Schema`], and gives it typed [`Expr`]essions and [`OpenQuery`]s.
//! The [`rewrite`]s need no statistics, and make it ready to be planned. Nothing here reads a file.
//!
//! These three queries all become the tree below them:
//!
//! ```text
//! SELECT a.src, count(*) FROM edge a JOIN edge b ON a.dst = b.src GROUP BY 1
//! q(x, count()) :- edge(x, y), edge(y, z).
//! SELECT ?x (COUNT(*) AS ?n) { ?x :edge ?y . ?y :edge ?z } GROUP BY ?x
//!
//! Aggregate  by x, counting rows
//!   Join  edge(x, y), edge(y, z)  giving x
//! ```
//!
//! They differ only in what a language adds. SQL counts the copies of a row and lets no null join, and
//! SPARQL's atoms read one relation of triples with a constant predicate.

#![forbid(unsafe_code)]

mod aggregate;
mod apply;
mod binder;
mod comparison;
mod condition;
mod constant;
mod display;
mod error;
mod evaluate;
mod expression;
mod group_sort_limit;
mod join;
pub mod limits;
mod operator;
mod parameter;
mod parse_order;
mod query;
mod recursion;
pub mod rewrite;
mod schema;
mod term;
mod window;

pub use aggregate::{Aggregate, AggregatePhase, Quantile};
pub use binder::{
    AggregateCall, Assumed, CastTarget, ExprContext, Field, Grouping, OpenQuery, OrderItem,
    QueryBinder, Recursive, SetOperation, TableFunctionCall, WindowSpec, Windows, is_aggregate,
    is_function, is_window_function,
};
pub use comparison::Comparison;
pub use condition::Condition;
pub use constant::{Constant, coerce};
pub use display::spell_value;
pub use error::{Checked, QueryError, SourceRange};
pub use evaluate::{EvaluationError, Evaluator};
pub use expression::{Expr, ExprForm, Operation};
pub use group_sort_limit::{ColumnAggregate, Limit, Measure, RowCount, SortKey};
pub use join::{Atom, Computed, Join, Sign, Source};
pub use operator::{Operator, Values};
pub use parameter::Parameter;
pub use parse_order::parse_order;
pub use quadrille_functions::{Conversion, Risk};
pub use query::{LogicalQuery, View};
pub use recursion::{ClosureSteps, Keep, Member, Recursion, RecursiveInput, Rule};
pub use schema::Schema;
pub use term::{Term, Variable};
pub use window::{
    Exclusion, Frame, FrameBound, RowStep, Window, WindowFunction, WindowInteger, WindowOperation,
};
