//! The input formats: telling which one a file has, and opening it as a [`Source`].

mod arrays;
pub mod arrow;
mod database;
mod delimited;
mod detect;
mod json_lines;
mod matrix_market;
mod parquet;
mod rdf;
mod source;

pub use detect::{by_name, detect, open};
pub use source::{Facts, MAX_FILE_COLUMNS, Source};
