//! What keeps a run to one shard of its answer.

use std::sync::Arc;

use quadrille_format::Span;
use quadrille_join::Filter;

use crate::options::Shard;

/// How one node of the plan is kept to a shard.
pub enum ShardFilter {
    /// A triejoin is kept to one cell of its search space.
    Cell(Filter<'static>),
    /// A column is kept to some spans of codes.
    Spans(usize, Arc<[Span]>),
    /// The rows are kept whose values in some columns hash to the shard.
    Hash(Vec<usize>, Shard),
}
