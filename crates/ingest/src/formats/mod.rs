//! The input formats: telling which one a file has, and opening it as a [`RowSource`].

mod arrays;
mod arrow;
pub mod batches;
mod cells;
mod database;
mod delimited;
mod detect;
mod dimacs;
mod extract;
mod fields;
mod graphml;
mod guard;
mod heading;
mod json;
mod json_array;
mod json_object;
mod matrix_market;
mod metis;
mod nested;
mod pandas;
mod parquet;
mod rdf;
mod sniff;
mod source;
mod sqlite;
mod table_spool;
mod text;
mod vertices;
mod workbook;
mod xml;

pub use cells::{kind_of, values_of};
pub use detect::{Container, Detected, by_name, detect, is_container_name, open, vertices};
pub use extract::{Extract, Extracts};
pub use graphml::NODES;
pub use source::{FileFacts, RowSource};
