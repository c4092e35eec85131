//! Running a tree for a few of its keys first, where a limit may make the rest needless.

use quadrille_join::InitialDomains;
use quadrille_plan::Node;

use super::batches::{Cuts, KeyBatches, first_batch_cost};
use super::estimate;
use crate::demand::origin::Origin;
use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::session::Session;

/// Has `run` meet a `demand` on `node`, which gives no row until it has read all that it is asked
/// for. If few rows are wanted, that is one growing batch of some column's codes after another.
pub fn in_batches(
    session: &Session<'_>,
    node: &Node,
    demand: Demand<'_>,
    run: &dyn Fn(Demand<'_>) -> Flow,
) -> Flow {
    let is_free =
        demand.filters.partitions.is_none() && demand.outer_keys.is_none() && !demand.is_batch;
    let Some(wanted) = demand.limit_hint.filter(|_| is_free) else { return run(demand) };
    let has_codes =
        |&column: &usize| node.passes_filters(column) && node.value_type(column).is_none();
    let found = (0..node.width())
        .filter(has_codes)
        .find_map(|column| Some((column, Origin::of(session.plan, node, column)?)));
    let Some((column, origin)) = found else { return run(demand) };
    let share @ ..1.0 = first_batch_cost(wanted) / estimate::cost(session, node, demand.filters)?
    else {
        return run(demand);
    };

    let mut expected = InitialDomains::new(1).domains.remove(0);
    expected.narrow(origin.span());
    let mut batches = KeyBatches::new(expected, share, Cuts::of_join(false));
    while let Some(span) = batches.current() {
        let filters =
            PushedFilters { partitions: Some((column, [span].into())), ..demand.filters.clone() };
        run(Demand { filters: &filters, ..demand })?;
        batches.advance(|_| true);
    }
    Ok(())
}
