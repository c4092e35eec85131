//! Running a tree for a few of its keys first, where a limit may make the rest needless.

use quadrille_algebra::Operator;
use quadrille_join::Start;

use super::batches::{Batches, Cuts, first_batch_cost};
use super::estimate;
use crate::demand::{Demand, Keys};
use crate::error::Flow;
use crate::origin::Origin;
use crate::session::Session;

/// Has `run` meet a `demand` on `tree`, which gives no row until it has read all that it is asked
/// for. If few rows are wanted, that is one growing batch of some column's codes after another.
pub fn in_batches(
    session: &Session<'_>,
    tree: &Operator,
    demand: Demand<'_>,
    run: &dyn Fn(Demand<'_>) -> Flow,
) -> Flow {
    let is_free = demand.keys.stripes.is_none() && demand.inputs.is_none() && !demand.is_batch;
    let Some(wanted) = demand.enough.filter(|_| is_free) else { return run(demand) };
    let has_codes = |&column: &usize| {
        tree.passes_keys(column) && session.query.value_kind(tree, column).is_none()
    };
    let found = (0..tree.width())
        .filter(has_codes)
        .find_map(|own| Some((own, Origin::of(session.query, tree, own)?)));
    let Some((column, origin)) = found else { return run(demand) };
    let share @ ..1.0 = first_batch_cost(wanted) / estimate::cost(session, tree, demand.keys)?
    else {
        return run(demand);
    };

    let mut expected = Start::new(1).domains.remove(0);
    expected.narrow(origin.span());
    let mut batches = Batches::new(expected, share, Cuts::of_join(false));
    while let Some(span) = batches.current() {
        let keys = Keys { stripes: Some((column, [span].into())), ..demand.keys.clone() };
        run(Demand { keys: &keys, ..demand })?;
        batches.advance(|_| true);
    }
    Ok(())
}
