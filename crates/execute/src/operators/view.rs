//! Reading a view that has several readers. It is run once, and its rows are kept.

use std::sync::Arc;

use parking_lot::Mutex;
use quadrille_join::Domain;

use crate::demand::{Demand, PushedFilters, RowProducer};
use crate::error::Flow;
use crate::rows::spilled::SpilledRows;
use crate::rows::store::RowStore;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;
use crate::session::kept_rows::KeptRows;
use crate::session::schedule::Timing;

/// A reader that wants at most one key in this many looks those up, and leaves the rest unread.
const LOOKUP_SHARE: f64 = 16.0;

/// Passes on what is demanded of the rows of a `view`, which `input` runs.
pub fn run(
    session: &Session<'_>,
    view: usize,
    input: &RowProducer<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let is_lookup = |(column, domain): &(usize, Domain)| {
        let column = session.plan.views[view].root.columns[*column];
        column.is_key && LOOKUP_SHARE * domain.slots as f64 <= column.distinct
    };
    let is_kept = || session.lock(&session.kept_views[view]).map(|kept| kept.is_some());
    if session.schedule.timings[view] == Timing::Once
        || demand.filters.domains.iter().any(is_lookup) && !is_kept()?
    {
        return input(demand, sink);
    }
    let kept = keep(session, view, input)?;
    let held = kept.held.rows().project(demand.columns);
    session.parallel_batches(&held, &|rows, _| session.check().and_then(|()| sink(rows)))?;
    kept.spilled.iter().try_for_each(|rows| {
        session.read_spilled(rows, 0, &|rows| sink(&rows.project(demand.columns)))
    })
}

/// All the rows of a `view`, which `input` runs unless that has been done.
pub fn keep(session: &Session<'_>, view: usize, input: &RowProducer<'_>) -> Flow<Arc<KeptRows>> {
    let mut known = session.lock(&session.kept_views[view])?;
    if let Some(kept) = &*known {
        return Ok(kept.clone());
    }
    let root = &session.plan.views[view].root;
    let columns = Vec::from_iter(0..root.width());
    let value_types = root.value_types(&columns);
    let kept = Mutex::new(KeptRows {
        held: RowStore::new(&value_types),
        spilled: None,
        reservation: session.reservation(),
    });
    let add = |rows: &RowBatch<'_>| {
        let KeptRows { held, spilled, reservation } = &mut *kept.lock();
        if let Some(spilled) = spilled {
            return spilled.extend(0, rows, 0..rows.len);
        }
        held.extend(rows, 0..rows.len);
        // It is held for the rest of the query, so it leaves the hash tables more.
        if !reservation.hold(held.bytes()) || 2 * held.bytes() > reservation.room() {
            let space = session.space(session.budget.scratch.batch_bytes());
            *spilled = Some(SpilledRows::new(
                value_types.clone(),
                1,
                &space,
                session.context.memory.lease(),
            )?);
        }
        Ok(())
    };
    input(Demand { weighted: true, ..Demand::of(&columns, &PushedFilters::default()) }, &add)?;
    let kept = kept.into_inner();
    kept.spilled.iter().try_for_each(SpilledRows::flush)?;
    Ok(known.insert(Arc::new(kept)).clone())
}
