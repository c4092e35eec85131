//! What can go wrong in writing.

use std::io;

/// Why no database was written.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// The system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// There is a database at the path already.
    #[error("a database is already there; use --force to replace it")]
    Exists,
    /// There is something else at the path.
    #[error("it exists and is not a Quadrille database, so it is never replaced")]
    NotADatabase,
    /// A relation's declaration or rows cannot be stored.
    #[error("relation `{relation}`: {problem}")]
    Invalid {
        /// The relation's name, fit to print.
        relation: String,
        /// What is wrong.
        problem: String,
    },
    /// Something is past a limit of the format.
    #[error("{0}")]
    Limit(String),
    /// [`Progress::cancel`](crate::Progress::cancel) was called.
    #[error("the load was cancelled")]
    Cancelled,
}
