//! The operators that need no folder of their own. Each is a function from a demand to rows, given its
//! input.

pub mod assign_codes;
pub mod filter;
pub mod hash_shard;
pub mod limit;
pub mod ordered_walk;
pub mod project;
pub mod repeat;
pub mod sort;
pub mod stack;
pub mod top_n;
pub mod union;
pub mod values;
pub mod view;
