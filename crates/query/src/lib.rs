//! From the text of a query to one checked form.
//!
//! The rule language (`rules`) and SQL (`sql`) both build a [`Query`] through a `Draft`, which
//! resolves names and types against a [`Schema`]. Then `unfold` replaces the uses of earlier
//! definitions with their bodies wherever that keeps the answer, so that the executor meets a
//! derived relation only where it has to be materialised.

#![forbid(unsafe_code)]

mod constant;
mod counting;
mod draft;
mod error;
mod form;
mod operator;
mod order;
mod rewrite;
mod rules;
#[cfg(feature = "sql")]
mod sql;
mod unfold;

use std::sync::Arc;

use quadrille_format::catalog::Record;

pub use constant::{Parameter, coerce};
pub use error::QueryError;
pub use form::*;
pub use operator::Operator;

/// The most bytes in a query's text.
pub const MAX_QUERY_BYTES: usize = 1 << 20;
/// The most rules in a query.
pub const MAX_RULES: usize = 1024;
/// The most atoms in a rule.
pub const MAX_ATOMS: usize = 256;
/// The most variables in a rule, and the most columns in an answer.
pub const MAX_VARIABLES: usize = 4096;

/// The stored relations that a query may name.
pub trait Schema {
    /// The relation with exactly this name.
    fn relation(&self, name: &str) -> Option<Arc<Record>>;
    /// The names of all relations. Only asked for when a name is not found as written.
    fn names(&self) -> Vec<String>;
}

/// Reads and checks a query: SQL if it starts with `SELECT` or `WITH`, and rules otherwise.
pub fn parse(text: &str, schema: &dyn Schema) -> Result<Query, QueryError> {
    if text.len() > MAX_QUERY_BYTES {
        return Err(QueryError::new("the query is longer than the limit of 1 MiB"));
    }
    let text = text.trim_start_matches('\u{feff}');
    let query = if is_sql(text) { parse_sql(text, schema) } else { rules::parse(text, schema) };
    query.and_then(unfold::unfold).map_err(|error| error.in_text(text))
}

#[cfg(feature = "sql")]
use sql::parse as parse_sql;

#[cfg(not(feature = "sql"))]
fn parse_sql(_: &str, _: &dyn Schema) -> Result<Query, QueryError> {
    Err(QueryError::new("this is SQL, and Quadrille was built without its `sql` feature"))
}

/// Whether the first word after any comments is `SELECT` or `WITH`, and is not an atom's name.
fn is_sql(text: &str) -> bool {
    let text = rules::skip_blanks(text);
    let (word, rest) = text.split_at(text.find(|c| !rules::is_name_char(c)).unwrap_or(text.len()));
    let is_atom = rest.starts_with('(') && !rest.to_ascii_lowercase().contains("from");
    ["select", "with"].iter().any(|keyword| word.eq_ignore_ascii_case(keyword)) && !is_atom
}
