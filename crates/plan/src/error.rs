//! Why a query has no plan.

use quadrille_algebra::QueryError;
use quadrille_reader::Damage;

/// Why a query has no plan.
#[derive(Debug, thiserror::Error)]
pub enum PlanError {
    /// It is past a limit.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// A page that was sampled is damaged.
    #[error(transparent)]
    Damage(#[from] Damage),
}

pub type Planned<T> = Result<T, PlanError>;
