//! Why a query, or a part of one, ended early.

use std::io;
use std::time::Duration;

use quadrille_format::Code;
use quadrille_query::{QueryError, Variable};
use quadrille_reader::Damage;

/// Why a query gave no whole answer.
#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    /// The database is damaged.
    #[error(transparent)]
    Damage(#[from] Damage),
    /// A temporary file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The query cannot be run with these options or parameters.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A count or a sum is too large.
    #[error("overflow: {0}")]
    Overflow(&'static str),
    /// The cancel handle was used.
    #[error("the query was cancelled")]
    Cancelled,
    /// The time ran out.
    #[error("the query timed out after {0:?}")]
    TimedOut(Duration),
    /// It needs more than [`Options::trial_work`](crate::Options::trial_work).
    #[error("the query needs more work than its trial allows")]
    TrialOver,
}

/// What unwinds the executor.
#[derive(Debug)]
pub enum Halt {
    /// No more rows are wanted.
    Enough,
    /// A move has outgrown its memory or its allowance of work, and has emitted nothing.
    /// The cell is split instead.
    Outgrown,
    /// A move has found that one code of a variable has most of an atom's rows, and has emitted
    /// nothing. That code gets a cell of its own.
    Hub(Variable, Code),
    Failed(Box<JoinError>),
}

pub type Outcome<T = ()> = Result<T, Halt>;

impl<E: Into<JoinError>> From<E> for Halt {
    #[cold]
    fn from(error: E) -> Self {
        Self::Failed(Box::new(error.into()))
    }
}
