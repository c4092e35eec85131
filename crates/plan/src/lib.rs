//! Turning a logical query into a physical [`Plan`], by comparing estimated costs.
//!
//! Take `SELECT city, sum(price) FROM sale JOIN shop ON shop_id = shop.id WHERE region = 'North'
//! GROUP BY city`, where `sale` carries `shop_id`. The two tables do not meet on keys, so each is a
//! triejoin of one atom, and a hash join brings them together. A sample of `shop` shows that few rows
//! are in the north, so that side builds the table:
//!
//! ```text
//! aggregate city, sum(price)
//!   hash join shop_id = id, building the right
//!     triejoin sale(#row), fetching shop_id and price
//!     triejoin shop(id, #row), fetching region and city, where region = "North"
//! ```
//!
//! | module | job |
//! | --- | --- |
//! | `physical` | the plan's types: a tree of [`Node`]s, each with an id, an estimate and a cost |
//! | `estimate` | how many rows a relation leaves, from its statistics and a sample |
//! | `planner` | the choices: which atoms meet in a triejoin, the order of hash joins, where each condition goes, and which views are shared |

#![forbid(unsafe_code)]

mod error;
mod estimate;
mod physical;
mod planner;

pub use error::PlanError;
pub use estimate::Samples;
pub use physical::{
    Build, ColumnContent, Fetch, HashJoin, Inequality, JoinKey, JoinKind, LEFT, Node, NodeColumn,
    OrderedWalk, Pass, PhysicalAtom, PhysicalOperator, Plan, RIGHT, TrieSource, Triejoin, ViewPlan,
    passes,
};
pub use planner::plan;
