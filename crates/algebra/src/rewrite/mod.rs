//! Changes to a query that keep its answer. Only the choice of where a recursion starts needs estimates.
//!
//! [`optimise`] is for every query, and [`for_counting`] for one whose rows are only counted.

mod adornment;
mod clauses;
mod counting;
mod decorrelate;
mod eager_aggregation;
mod eliminate_distinct;
mod linearise_closure;
mod magic_sets;
mod negation;
mod prune;
mod scalar_aggregates;
mod semijoin_pushdown;
mod simplify_joins;
mod split_disjunction;
mod starts;
mod substitute;
mod unfold;

pub use counting::for_counting;
pub use starts::RowEstimate;

use crate::query::LogicalQuery;

/// Applies the rewrites that every query gets.
pub fn optimise(mut query: LogicalQuery, estimate: &RowEstimate<'_>) -> LogicalQuery {
    prune::drop_unused_views(&mut query);
    // A view that is only joins becomes part of its user's. On the way, a subquery or an outer join
    // whose rows are required becomes an inner join.
    unfold::unfold_views(&mut query);
    // A recursion finds only the rows that the constants of its reader lead to. On the way, a closure
    // is made linear, and becomes a walk if it can.
    magic_sets::push_constants(&mut query, estimate);
    prune::drop_unused_views(&mut query);
    // An aggregate without groups is found first, and is then a constant.
    scalar_aggregates::make_constants(&mut query);
    // A view gives no more rows than an atom that they must match has.
    semijoin_pushdown::push_semijoins_into_views(&mut query);
    // Tables that only an `OR` ties together are joined once for each of its alternatives.
    split_disjunction::split_alternatives(&mut query);
    // Rows that cannot repeat need not be remembered, and can be counted by multiplying.
    eliminate_distinct::drop_needless_distinct(&mut query);
    // An aggregate of one side of a join is found once for each value that leads to that side.
    eager_aggregation::aggregate_early(&mut query);
    // A subquery that finds its outer values in its own tables is not given them.
    decorrelate::decorrelate(&mut query);
    prune::drop_unused_views(&mut query);
    query
}
