//! Estimating what running a view would cost.

use quadrille_algebra::Operator;

use super::conjunction::Conjunction;
use super::fetch::Fetcher;
use crate::demand::{Demand, Keys};
use crate::error::Flow;
use crate::session::Session;

/// Estimates of matches are wild for large joins, so they count for no more than this for each unit of cost.
const MOST_MATCHES_PER_COST: f64 = 8.0;

/// About how many rows would be scanned in running `tree` for `keys`. Only inner nodes are read.
pub fn cost(session: &Session<'_>, tree: &Operator, keys: &Keys) -> Flow<f64> {
    let Operator::Join(join) = tree else {
        let keys = keys.renamed(|column| tree.source_of(column));
        return tree.inputs().iter().map(|input| cost(session, input, &keys)).sum();
    };
    let columns: Vec<usize> = (0..join.head.len()).collect();
    let (conjunction, progress) = Conjunction::new(session, join, Demand::of(&columns, keys));
    let Some((own, goal)) = conjunction.translate(&progress)? else { return Ok(0.0) };
    let Some(outline) = quadrille_join::outline(&session.context, &own, &goal)? else {
        return Ok(0.0);
    };
    let views = conjunction.pending(&progress).map(|(position, view)| {
        cost(
            session,
            &session.query.views[view].tree,
            &conjunction.keys_for(position, &progress.start),
        )
    });
    let fetching = conjunction.fetcher.as_ref().map_or(Ok(0.0), Fetcher::cost)?;
    Ok(outline.cost
        + fetching * outline.matches.min(outline.cost * MOST_MATCHES_PER_COST)
        + views.sum::<Flow<f64>>()?)
}
