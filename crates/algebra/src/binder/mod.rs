//! The binder, which all front ends share: it checks names and types, and builds the logical plan.
//!
//! A front end makes expressions (`calls`, `casts`, `quotients`, `logic`), and gathers atoms and
//! predicates (`predicates`) in the body of an [`OpenQuery`], which this folder calls a *table*.
//! Variables are numbered across the whole query, so a subquery just uses those of the query around
//! it.
//!
//! To group (`group`), order (`order`) or unite (`union`) a table, or to use it in an expression
//! (`subquery`), it is *closed* into a view (`table`). The variables that it uses and does not bind
//! become that view's inputs. Views that read each other are defined together (`recursive`).
//! `aggregates`, `grouping_sets`, `window`, `as_of`, `unnest` and `random` build on these.

mod aggregates;
mod as_of;
mod calls;
mod casts;
mod group;
mod group_aggregates;
mod grouping_sets;
mod logic;
mod order;
mod predicates;
mod prefixes;
mod quotients;
mod random;
mod recursive;
mod state;
mod subquery;
mod table;
mod union;
mod unnest;
mod window;

pub use aggregates::{AggregateCall, is_aggregate};
pub use calls::is_function;
pub use casts::CastTarget;
pub use group_aggregates::Grouping;
pub use recursive::Recursive;
pub use state::QueryBinder;
pub use subquery::{Assumed, ExprContext};
pub use table::{Field, OpenQuery, OrderItem};
pub use union::SetOperation;
pub use unnest::TableFunctionCall;
pub use window::{WindowSpec, Windows, is_window_function};
