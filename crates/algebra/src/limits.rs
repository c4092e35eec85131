//! The limits on a query's size, which every language shares.

use crate::error::{Place, QueryError};

/// The most bytes in a query's text.
pub const MAX_QUERY_BYTES: usize = 1 << 20;
/// The most rules in a query.
pub const MAX_RULES: usize = 1024;
/// The most atoms in a join.
pub const MAX_ATOMS: usize = 256;
/// The most variables in a join, and the most columns in an answer.
pub const MAX_VARIABLES: usize = 4096;

/// Fails if `count` of something is past its `limit`.
pub fn check_limit(
    count: usize,
    limit: usize,
    what: &str,
    place: &Place,
) -> Result<(), QueryError> {
    if count > limit {
        Err(QueryError::at(place, format!("more {what} than the limit of {limit}")))
    } else {
        Ok(())
    }
}
