//! The physical plan.
//!
//! A [`Plan`] is a tree of [`Node`]s for the answer, and one for each [`ViewPlan`] that it shares. A node
//! is made from its inputs by the methods in `derive`, which work out its columns, its rows and its
//! `cost`.

mod column;
pub mod cost;
mod derive;
mod hash_join;
mod node;
mod ordered_walk;
mod passes;
mod plan;
mod triejoin;

pub use column::{ColumnContent, NodeColumn};
pub use hash_join::{Build, HashJoin, Inequality, JoinKey, JoinKind, LEFT, RIGHT};
pub use node::{Node, PhysicalOperator};
pub use ordered_walk::OrderedWalk;
pub use passes::{Pass, passes};
pub use plan::{Plan, ViewPlan};
pub use triejoin::{Fetch, PhysicalAtom, TrieSource, Triejoin};
