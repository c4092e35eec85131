//! Removing `DISTINCT` where the input can have no duplicates.

use super::negation::without_repeats;
use crate::operator::Operator;
use crate::query::LogicalQuery;

/// Takes `Distinct` off the answer, if its joins can be made to give each row once.
pub fn drop_needless_distinct(query: &mut LogicalQuery) {
    let mut tree = &mut query.answer.tree;
    while let Operator::Sort(input, _) | Operator::Limit(input, _) = tree {
        tree = input;
    }
    if let Operator::Distinct(input) = tree
        && input.is_only_joins()
        && let Some(joins) = without_repeats(&input.leaves(), &query.views, &query.constants)
    {
        *tree = Operator::of_joins(joins);
    }
}
