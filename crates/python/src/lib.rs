//! The native half of the Python module `quadrille`. `python/quadrille` has the rest, and the type stubs.
//!
//! Each class wraps one type of the crate `quadrille`, and releases the GIL while that works:
//!
//! ```text
//! db = quadrille.open("g.qdr")        database   a Database
//! query = db.prepare("edge($a, b)")   query      a Query
//! result = query.run({"a": 1})        result     a Run, which has not started
//! result.fetchall()                   values     runs it, and makes Python objects
//! pyarrow.table(result)               arrow      runs it again, and makes none
//! ```
//!
//! Meanwhile `signals` takes the GIL now and then, so that Ctrl-C stops the work.

mod arrow;
mod build;
mod database;
mod error;
mod literals;
mod options;
mod program;
mod query;
mod result;
mod rows;
mod signals;
mod values;

/// Parsing and planning make many small allocations, which are a large part of a short query with the system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::build::build;
    #[pymodule_export]
    use super::database::Database;
    #[pymodule_export]
    use super::program::run_program;
    #[pymodule_export]
    use super::query::Query;
    #[pymodule_export]
    use super::result::QueryResult;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
