//! The triejoin operator: Radix Triejoin on the mapped pages.
//!
//! `bound` turns a triejoin of the plan into one of tries and codes, and `filters` its predicates
//! into filters on codes. A join that reads only stored relations is then run at once. `fetch`
//! reads the carried columns of its matches, and tests the remaining predicates on those.
//!
//! A view has no trie until it has been run. `resolve` takes the views of a join in turn: it finds
//! the keys that the other atoms leave to the view, has `views` run it for only those, and goes on
//! with a trie or a key set of what comes back. `estimate` says which view to take first and how
//! much finding keys may cost, and `batches` cuts the keys up where there are too many. `limited`
//! does the same for an aggregate under a limit.

mod batches;

mod bound;
mod estimate;
mod fetch;
mod filters;
mod limited;
pub mod materialise;
mod resolve;
mod term_filters;
mod views;

pub use bound::BoundTriejoin;
pub use estimate::cost;
pub use limited::in_batches;
pub use resolve::run;
pub use views::Views;
