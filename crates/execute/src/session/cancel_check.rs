//! Stopping the evaluator of expressions when its query is given up.

use std::cell::RefCell;

use quadrille_algebra::EvaluationError;
use quadrille_join::{Context, JoinError};

use crate::error::ExecuteError;

/// Looks at the clock and the cancel handles for the evaluator, which knows of neither, and keeps
/// what it finds.
pub struct CancelCheck<'w> {
    context: &'w Context<'w>,
    cause: RefCell<Option<JoinError>>,
}

impl<'w> CancelCheck<'w> {
    pub fn new(context: &'w Context<'w>) -> Self {
        Self { context, cause: RefCell::new(None) }
    }

    /// Whether the query has been cancelled, or has run out of time.
    pub fn has_stopped(&self) -> bool {
        let mut cause = self.cause.borrow_mut();
        *cause = cause.take().or_else(|| self.context.check().err());
        cause.is_some()
    }

    /// The `result` of an evaluation, unless that has been stopped.
    pub fn outcome<T>(&self, result: Result<T, EvaluationError>) -> Result<T, ExecuteError> {
        self.cause.take().map_or_else(|| Ok(result?), |cause| Err(cause.into()))
    }
}
