//! Changes to a query that keep its answer, and make it cheaper to find.
//!
//! [`optimise`] is for every query, and [`for_counting`] for one whose rows are only counted.

mod carry;
mod counting;
mod near;
mod prune;
mod substitute;
mod unfold;

pub use carry::carry;
pub use counting::for_counting;

use crate::error::QueryError;
use crate::query::Query;

/// Applies the rewrites that every query gets.
pub fn optimise(mut query: Query) -> Result<Query, QueryError> {
    // A view that is part of its user's join needs no trie of its own.
    unfold::unfold_views(&mut query)?;
    // Rows that cannot repeat need not be remembered, and can be counted by multiplying.
    unfold::drop_needless_distinct(&mut query);
    // Only keys are joined in the tries. The other columns are fetched by row number.
    carry(&mut query);
    // What nothing reads is not run.
    prune::drop_unused_views(&mut query)?;
    Ok(query)
}
