//! Why a join ended early.

use std::time::Duration;

use quadrille_reader::PageError;

/// Why a join gave no whole answer.
#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    /// The database is damaged.
    #[error(transparent)]
    Damage(#[from] PageError),
    /// An [`Interrupt`](crate::Interrupt) said so.
    #[error("the query was cancelled")]
    Cancelled,
    /// The time ran out.
    #[error("the query timed out after {0:?}")]
    TimedOut(Duration),
}

/// What ends the work on all cells of a join.
#[derive(Debug)]
pub enum Halt {
    /// No more matches are wanted.
    Enough,
    Failed(Box<JoinError>),
}

pub type Outcome<T = ()> = Result<T, Halt>;

impl<E: Into<JoinError>> From<E> for Halt {
    #[cold]
    fn from(error: E) -> Self {
        Self::Failed(Box::new(error.into()))
    }
}

/// An outcome as a caller sees it: having had enough matches is no failure.
pub fn conclude<T: Default>(outcome: Outcome<T>) -> Result<T, JoinError> {
    outcome.or_else(|halt| match halt {
        Halt::Enough => Ok(T::default()),
        Halt::Failed(error) => Err(*error),
    })
}
