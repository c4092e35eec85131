//! A query under construction: the checks of names and types that all front ends share.
//!
//! A front end makes expressions (`calls`, `casts`, `quotients`, `logic`), and gathers atoms and conditions
//! (`require`) in the body of a [`Table`]. Variables are numbered across the whole draft, so a
//! subquery just uses those of the query around it. To group (`group`), order or unite (`union`) a
//! table, or to use it in an expression (`subquery`), it is *closed* into a view (`table`). The
//! variables that it uses and does not bind become that view's inputs. Views that read each other are
//! defined together (`recursive`). `aggregates`, `grouping_sets`, `window`, `as_of`, `unnest` and `random`
//! build on these.

mod aggregates;
mod as_of;
mod calls;
mod casts;
mod group;
mod grouping;
mod grouping_sets;
mod leaves;
mod logic;
mod prefixes;
mod quotients;
mod random;
mod recursive;
mod require;
mod subquery;
mod table;
mod union;
mod unnest;
mod window;

pub use aggregates::{AggregateCall, is_aggregate};
pub use calls::is_function;
pub use casts::CastTarget;
pub use grouping::Grouping;
pub use leaves::Draft;
pub use recursive::Recursive;
pub use subquery::{Assumed, Site};
pub use table::{Field, Ordered, Table};
pub use union::SetOperation;
pub use unnest::Expansion;
pub use window::{WindowSpec, Windows, is_window_function};
