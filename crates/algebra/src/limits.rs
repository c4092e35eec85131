//! The limits on a query's size, which every language shares.

use crate::error::{Checked, QueryError, SourceRange};

/// The most bytes in a query's text.
pub const MAX_QUERY_BYTES: usize = 1 << 20;
/// The most rules in a query.
pub const MAX_RULES: usize = 1024;
/// The most atoms in a join.
pub const MAX_ATOMS: usize = 256;
/// The most variables in a join, and the most columns in an answer.
pub const MAX_VARIABLES: usize = 4096;

/// The most operations inside each other in an expression. A chain such as `a + b + c` nests too.
pub const MAX_DEPTH: usize = 512;
/// The most expressions inside each other as they are written, where a chain counts as one.
pub const MAX_NESTING: usize = 128;
/// The most values and operations in all of a query's expressions. A column of a subquery counts as
/// its expression wherever it is used.
pub const MAX_NODES: usize = 1 << 20;
/// The most subqueries and outer joins in one join. Each runs inside the one before it.
pub const MAX_DEPENDENT_ATOMS: usize = 64;
/// The most operators that one row may pass through, those of the subqueries and outer joins on its
/// way included. Each of them takes some stack.
pub const MAX_STEPS: usize = 512;

/// Fails if `count` of something is past its `limit`.
pub fn check_limit(count: usize, limit: usize, what: &str, place: &SourceRange) -> Checked<()> {
    if count > limit {
        Err(QueryError::at(place, format!("more {what} than the limit of {limit}")))
    } else {
        Ok(())
    }
}

/// Reads a deep query by `work`, on a thread with this many `bytes` of stack.
pub fn on_stack<T: Send>(bytes: usize, work: impl FnOnce() -> Checked<T> + Send) -> Checked<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(bytes).spawn_scoped(scope, work);
        let refusal =
            |error| QueryError::new(format!("no thread can read this long query: {error}"));
        thread.map_err(refusal)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
