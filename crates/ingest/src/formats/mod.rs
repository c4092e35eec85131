//! The input formats: telling which one a file has, and opening it as a [`Source`].

mod arrays;
pub mod arrow;
mod database;
mod delimited;
mod detect;
mod dimacs;
mod json;
mod json_array;
mod matrix_market;
mod metis;
mod nested;
mod parquet;
mod rdf;
mod source;

pub use detect::{by_name, detect, open};
pub use source::{Facts, Source};
