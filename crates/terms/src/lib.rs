//! SPARQL's functions of RDF terms.
//!
//! An argument may be a term of any sort, so each row is read as an `Item`. Where a function always
//! gives one datatype, its column holds plain values in place of terms, and nothing is spelled that
//! the next function would only read again:
//!
//! | a column of | stands for |
//! | --- | --- |
//! | `Term` | any term |
//! | `Text`, `Bool`, `Int` | `xsd:string`, `xsd:boolean`, `xsd:integer` |
//! | `Float32`, `Float` | `xsd:float`, `xsd:double` |
//!
//! So `STRLEN(?name) > 2` reads the term `"Ada"@en`, gives the plain integer 3, and compares that. Only
//! an answer that shows it spells `"3"^^xsd:integer`.
//!
//! Null is an unbound variable and an error alike. Only a regular expression that is past a limit, or
//! is not supported, fails the query.

#![forbid(unsafe_code)]

mod casts;
mod compare;
mod fresh;
mod item;
mod keys;
mod moment;
mod number;
mod patterns;
mod rows;
mod strings;
mod table;
mod xpath;

pub use casts::has_cast;
pub use table::function;
