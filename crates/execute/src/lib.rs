//! Running a physical plan.
//!
//! A [`Request`] starts a `session`, which divides the memory budget. `evaluate` then walks the plan.
//! Each operator is given a `demand`, asks its input for no more than that needs, and pushes batches of
//! `rows` on. `output` turns codes into values last.
//!
//! Take `SELECT count(*) FROM sale JOIN shop ON shop_id = shop.id WHERE region = 'North'`. The aggregate
//! demands no column of the hash join, so that demands only the key of each side. It fills its table with
//! the ids of the northern shops, and adds those to its demand on `sale`, whose scan then skips the blocks
//! without any of them. What reaches the aggregate is a number of rows.
//!
//! | folder | holds |
//! | --- | --- |
//! | `triejoin` | the leaves of a plan: Radix Triejoin on the mapped pages, and fetching carried columns |
//! | `hash_join` | every other join |
//! | `aggregate` | groups and distinct |
//! | `window` | window functions |
//! | `recursion`, `runs` | fixpoints, and the sorted runs in which they keep their rows |
//! | `operators` | project, filter, union, sort, limit and the other small ones |
//! | `key_table` | the array or hash table behind hash joins, groups and distinct |
//! | `expressions`, `dictionary` | computing on rows, and turning values into codes and back |
//! | `shard`, `explain` | cutting an answer into parts, and describing a plan to a person |

#![forbid(unsafe_code)]

mod aggregate;
mod demand;
mod dictionary;
mod error;
mod evaluate;
mod explain;
mod expressions;
mod hash_join;
mod key_table;
mod operators;
mod options;
mod output;
mod recursion;
mod request;
mod rows;
mod runs;
mod session;
mod shard;
mod triejoin;
mod window;

pub use error::ExecuteError;
pub use options::{Options, Round, Shard};
pub use quadrille_join::{Interrupt, JoinError, POLL_INTERVAL, ScratchPool, Strategy};
pub use request::{Request, Stats};
