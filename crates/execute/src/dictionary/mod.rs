//! Codes and the values that they stand for.
//!
//! The `query_dictionary` of a query is the dictionary of the file, and a `sorted_layer` for the values that only the
//! query has.

pub mod code_cache;
pub mod hash_layer;
pub mod query_dictionary;
pub mod sorted_layer;
mod value_cache;
