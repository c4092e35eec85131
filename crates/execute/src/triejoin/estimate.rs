//! Estimating what running a view would cost.

use quadrille_plan::Node;

use super::bound::BoundTriejoin;
use super::fetch::Fetcher;
use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::session::Session;

/// Estimates of matches are wild for large joins, so they count for no more than this for each unit of cost.
const MOST_MATCHES_PER_COST: f64 = 8.0;

/// About how many rows would be scanned in running `node` for `filters`. Only inner nodes of tries are read.
pub fn cost(session: &Session<'_>, node: &Node, filters: &PushedFilters) -> Flow<f64> {
    let Some(join) = node.triejoin() else {
        return node
            .inputs
            .iter()
            .map(|input| cost(session, input, &filters.below(node, input)))
            .sum();
    };
    let columns: Vec<usize> = (0..join.head.len()).collect();
    let (bound, progress) =
        BoundTriejoin::new(session, (node.id, join), Demand::of(&columns, filters));
    let Some((translated, goal)) = bound.translate(&progress)? else { return Ok(0.0) };
    let Some(preview) = quadrille_join::preview(&session.context, &translated, &goal)? else {
        return Ok(0.0);
    };
    let views = bound.pending(&progress).map(|(position, view)| {
        cost(session, &session.plan.views[view].root, &bound.filters_for(position, &progress.start))
    });
    let fetching = bound.fetcher.as_ref().map_or(Ok(0.0), Fetcher::cost)?;
    let fetched = preview.matches.min(preview.cost * MOST_MATCHES_PER_COST);
    Ok(preview.cost + fetching * fetched + views.sum::<Flow<f64>>()?)
}
