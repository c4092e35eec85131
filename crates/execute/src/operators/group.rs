//! Grouping and aggregates.
//!
//! The input is run in *passes*: one for each aggregated key, keeping only it and the group's own
//! keys, so the rest of a join is counted and not listed; one for all that come as values; and one
//! for each column whose distinct values are aggregated. Each thread adds its rows to a table of
//! groups, and those are merged. Where there are many groups, they are finished in
//! [stripes](super::stripes) instead; failing that, full tables are emptied into a sort.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use quadrille_algebra::{Measure, Operator};
use quadrille_spill::KeySorter;

use super::groups::{Grouping, Groups};
use super::key_table::KeyTable;
use super::repeats::Repeats;
use super::stripes::Stripes;
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{RowSink, Rows};
use crate::session::Session;

/// The groups of one input.
pub struct Grouper<'g> {
    pub session: &'g Session<'g>,
    pub tree: &'g Operator,
    pub input: &'g Input<'g>,
    pub grouping: Grouping,
}

/// Passes on one row for each group of the rows of `tree`, which `input` runs.
pub fn run(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    measures: &[Measure],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let grouping = Grouping::new(session.query, tree, measures, demand.columns);
    let passed = demand.keys.renamed(|column| measures[column].key());
    let counted = demand.columns.iter().any(|&column| measures[column].key().is_none());
    let demand = Demand { counted, enough: None, keys: &passed, ..demand };
    let stripes = Stripes::find(session, tree, grouping.keys.columns(), demand);
    let grouper = Grouper { session, tree, input, grouping };
    let gives_up = |groups, is_full| {
        stripes.as_ref().is_some_and(|own| is_full || own.are_better_than(groups))
    };
    match (grouper.run(demand, session.budget.stage, &gives_up, sink)?, &stripes) {
        (None, Some(stripes)) => grouper.run_in(stripes, demand, session.budget.stage, sink),
        _ => Ok(()),
    }
}

impl Grouper<'_> {
    /// Passes on the groups a stripe at a time, within this much `memory`.
    pub fn run_in(
        &self,
        stripes: &Stripes,
        demand: Demand<'_>,
        memory: usize,
        sink: &RowSink<'_>,
    ) -> Flow {
        stripes.run(self.session, demand.keys, &|keys, must_fit| {
            self.run(Demand { keys, ..demand }, memory, &|_, is_full| is_full && must_fit, sink)
        })
    }

    /// Passes on the groups, and returns the share of its room that their table took, and their
    /// number. `None`, and no group, if it `gives_up` on a table of so many groups that may be full.
    /// All threads together keep to the `memory`.
    fn run(
        &self,
        demand: Demand<'_>,
        memory: usize,
        gives_up: &(dyn Fn(usize, bool) -> bool + Sync),
        sink: &RowSink<'_>,
    ) -> Flow<Option<(f64, usize)>> {
        let Self { session, tree, input, ref grouping } = *self;
        // A table that grows is there twice for a moment, and then twice as large.
        let room = (memory / 2 / session.budget.threads / 3).min(KeyTable::MAX_BYTES);
        let sharers = if demand.keys.stripes.is_some() { session.budget.threads } else { 1 };
        let (sorted, idle, has_given_up) =
            (Mutex::new(None), Mutex::new(Vec::new()), AtomicBool::new(false));
        let spill = |groups: Groups<'_>| {
            let new = || {
                (
                    KeySorter::new(usize::MAX, &session.space(memory / 2 / sharers)),
                    session.context.memory.lease(),
                )
            };
            let mut guard = sorted.lock();
            let (sorter, lease) = guard.get_or_insert_with(new);
            groups.empty_into(sorter).map(|()| lease.set(sorter.bytes()))
        };
        for (pass, own) in grouping.passes.iter().enumerate() {
            let add = |rows: &Rows<'_>| {
                let mut groups =
                    idle.lock().pop().unwrap_or_else(|| Groups::new(session, grouping));
                groups.add(pass, rows)?;
                match groups.bytes() > room {
                    is_full if gives_up(groups.len(), is_full) => {
                        has_given_up.store(true, Relaxed);
                        Err(Stop::Enough)
                    }
                    true => spill(groups),
                    false => {
                        idle.lock().push(groups);
                        Ok(())
                    }
                }
            };
            let demand = Demand { columns: &grouping.columns(pass), ..demand };
            let flow = match own.is_distinct {
                true => Repeats::new(
                    session,
                    session.value_kinds(tree, demand.columns),
                    session.budget.stage / sharers,
                )
                .drop_from(input, demand, &add),
                false => input(demand, &add),
            };
            match flow {
                Err(Stop::Enough) if has_given_up.load(Relaxed) => return Ok(None),
                flow => flow?,
            }
        }

        let mut tables = idle.into_inner();
        if sorted.lock().is_some() {
            tables.into_iter().try_for_each(spill)?;
            let sorted = sorted
                .into_inner()
                .map(|(sorter, _lease)| Groups::new(session, grouping).emit_sorted(sorter, sink));
            return sorted.unwrap_or(Ok(())).map(|()| Some((1.0, 0)));
        }
        tables.sort_unstable_by_key(Groups::len);
        let mut all = tables.pop().unwrap_or_else(|| Groups::new(session, grouping));
        tables.into_iter().try_for_each(|other| all.merge(&other))?;
        all.emit(sink)?;
        Ok(Some((all.bytes() as f64 / room as f64, all.len())))
    }
}
