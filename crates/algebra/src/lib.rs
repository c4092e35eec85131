//! The one algebra that every language is translated to.
//!
//! A [`Query`] is a tree of [`Operator`]s. Its leaves are [`Join`]s, whose atoms read stored
//! relations or [`View`]s, which are other trees. A front end builds it through a [`Draft`], which
//! checks names and types against a [`Schema`]. The [`rewrite`]s then make it cheaper to run.
//! Nothing here reads a file or runs anything.

#![forbid(unsafe_code)]

mod bridge;
mod comparison;
mod condition;
mod constant;
mod draft;
mod error;
mod function;
mod join;
pub mod limits;
mod operator;
mod order;
mod query;
pub mod rewrite;
mod schema;
mod term;
mod union;
mod values;

pub use comparison::Comparison;
pub use condition::Condition;
pub use constant::{Constant, Parameter, coerce, number};
pub use draft::{Draft, Operand};
pub use error::{Place, QueryError};
pub use function::Function;
pub use join::{Atom, Fetch, Join, Sign, Source};
pub use operator::{Expression, Measure, Operator, SortKey};
pub use query::{Query, View};
pub use schema::Schema;
pub use term::{Term, Variable};
