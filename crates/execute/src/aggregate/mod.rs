//! Aggregation: `GROUP BY`, `DISTINCT`, and aggregates without groups.
//!
//! Each thread fills a `group_table`, which is a key table with `accumulators` beside it, and
//! `thread_tables` merges them. Where groups are many, the input is run in `partitions` instead.

pub mod accumulators;
pub mod deduplicate;
pub mod distinct;
pub mod group;
pub mod group_table;
pub mod partitions;
pub mod restart;
pub mod thread_tables;
pub mod ungrouped;
