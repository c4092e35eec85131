//! The input formats: telling which one a file has, and opening it as a [`Source`].

mod arrays;
mod arrow;
pub mod batches;
mod database;
mod delimited;
mod detect;
mod dimacs;
mod fields;
mod guard;
mod json;
mod json_array;
mod matrix_market;
mod metis;
mod nested;
mod pandas;
mod parquet;
mod rdf;
mod source;
mod text;

pub use detect::{by_name, detect, open};
pub use source::{Facts, Source};
