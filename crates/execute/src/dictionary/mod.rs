//! Codes and the values that they stand for.
//!
//! The `query_dictionary` is the file's dictionary, and *layers* above it for the values that only
//! the query has. New values go into a `hash_layer`, which becomes a `sorted_layer` when it is
//! full. A `code_cache` saves searches for codes, and a `value_cache` saves decoding.

pub mod code_cache;
pub mod hash_layer;
pub mod query_dictionary;
pub mod sorted_layer;
mod value_cache;
