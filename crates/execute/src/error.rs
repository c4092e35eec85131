//! Why a query ended early.

use std::io;

use quadrille_algebra::QueryError;
use quadrille_join::JoinError;
use quadrille_reader::Damage;

/// Why a query gave no whole answer.
#[derive(Debug, thiserror::Error)]
pub enum ExecuteError {
    /// The database is damaged, or the query was stopped.
    #[error(transparent)]
    Join(#[from] JoinError),
    /// A temporary file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The query cannot be run with these options or parameters.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A count or a sum is too large.
    #[error("overflow: {0}")]
    Overflow(&'static str),
}

impl From<Damage> for ExecuteError {
    fn from(damage: Damage) -> Self {
        Self::Join(damage.into())
    }
}

/// Why an operator takes no more rows.
#[derive(Debug)]
pub enum Stop {
    /// It has all that it wants.
    Enough,
    Failed(Box<ExecuteError>),
}

pub type Flow<T = ()> = Result<T, Stop>;

impl<E: Into<ExecuteError>> From<E> for Stop {
    #[cold]
    fn from(error: E) -> Self {
        Self::Failed(Box::new(error.into()))
    }
}

/// How a flow of rows ended for whoever asked for it: having had enough is no failure.
pub fn conclude(flow: Flow) -> Result<(), ExecuteError> {
    match flow {
        Err(Stop::Failed(error)) => Err(*error),
        _ => Ok(()),
    }
}
