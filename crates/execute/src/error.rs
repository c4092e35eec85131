//! Why a query ended early.

use std::io;

use quadrille_algebra::{EvaluationError, QueryError};
use quadrille_join::JoinError;
use quadrille_reader::PageError;

/// Why a query gave no whole answer.
#[derive(Debug, thiserror::Error)]
pub enum ExecuteError {
    /// The database is damaged, or the query was stopped.
    #[error(transparent)]
    Join(#[from] JoinError),
    /// A temporary file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The query cannot be run with these options or parameters, or on this data.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A result does not fit its type.
    #[error(transparent)]
    Overflow(QueryError),
}

impl ExecuteError {
    pub(crate) fn overflow(what: &str) -> Self {
        Self::Overflow(QueryError::new(format!("overflow: {what}")))
    }

    /// Adds the line of the query's `text` that it is about, if any.
    #[must_use]
    pub fn in_text(self, text: &str) -> Self {
        match self {
            Self::Query(error) => Self::Query(error.in_text(text)),
            Self::Overflow(error) => Self::Overflow(error.in_text(text)),
            other => other,
        }
    }
}

impl From<EvaluationError> for ExecuteError {
    fn from(halt: EvaluationError) -> Self {
        if let EvaluationError::Overflow(error) = halt {
            Self::Overflow(error)
        } else {
            Self::Query(halt.into())
        }
    }
}

impl From<PageError> for ExecuteError {
    fn from(damage: PageError) -> Self {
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
