//! Aggregation: `GROUP BY` (`group`), `DISTINCT` (`distinct`), and aggregates without groups
//! (`ungrouped`).
//!
//! Each thread fills a `group_table`, which is a key table with `accumulators` beside it, and
//! `thread_tables` merges them. Where groups are many, the operator can `restart`, and run its
//! input in `partitions` instead.

pub mod accumulators;
pub mod deduplicate;
pub mod distinct;
pub mod group;
pub mod group_table;
pub mod partitions;
pub mod restart;
pub mod thread_tables;
pub mod ungrouped;
