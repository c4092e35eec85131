//! The physical plan.
//!
//! A [`Plan`] is a tree of [`Node`]s for the answer, and one for each [`View`] that it shares. A node
//! is made from its inputs by the methods in `derive`, which work out its columns, its rows and its
//! `cost`.

pub mod cost;
mod derive;
mod hash_join;
mod node;
mod output;
mod passes;
mod plan;
mod triejoin;
mod walk;

pub use hash_join::{Build, HashJoin, Inequality, JoinKey, JoinKind, LEFT, RIGHT};
pub use node::{Node, Operator};
pub use output::{ColumnContent, NodeColumn};
pub use passes::{Pass, passes};
pub use plan::{Plan, View};
pub use triejoin::{Atom, Fetch, TrieSource, Triejoin};
pub use walk::OrderedWalk;
