//! Aggregation: `GROUP BY`, `DISTINCT`, and aggregates without groups.
//!
//! Each thread fills a `group_table`, which is a key table with `accumulators` beside it, and
//! `thread_tables` merges them. Where groups are many, the input is run in `partitions` instead.

pub mod accumulators;
pub mod distinct;
pub mod extremes;
pub mod group;
pub mod group_table;
pub mod partitions;
pub mod seen;
pub mod spill_policy;
pub mod thread_tables;
