//! Codes and the values that they stand for.
//!
//! The `universe` of a query is the dictionary of the file, and a `layer` for the values that only the
//! query has.

mod caches;
pub mod coder;
pub mod layer;
pub mod open_layer;
pub mod universe;
