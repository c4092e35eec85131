//! Why a query has no plan.

use quadrille_algebra::QueryError;
use quadrille_reader::PageError;

/// Why a query has no plan.
#[derive(Debug, thiserror::Error)]
pub enum PlanError {
    /// It is past a limit.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A page that was sampled is damaged.
    #[error(transparent)]
    Damage(#[from] PageError),
}

pub type Planned<T> = Result<T, PlanError>;
