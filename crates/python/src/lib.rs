//! The native half of the Python module `quadrille`. `python/quadrille` has the rest,
//! and the types.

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
