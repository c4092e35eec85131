//! Duplicate elimination.
//!
//! Rows are passed on as they first come. Once there are many, the rest are found by hash
//! aggregation, a partition at a time, if the input allows that.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_algebra::Measure;
use quadrille_join::Strategy;

use super::deduplicate::{Deduplicator, SeenRows};
use super::group::Grouper;
use super::group_table::GroupPlan;
use super::partitions::Partitions;
use super::restart::RestartLatch;
use crate::demand::tags::{self, Tags};
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;

/// Passes on the rows of `input` once each.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if !demand.weighted {
        return input.run(demand, sink);
    }
    let all: Vec<usize> = (0..input.node.width()).collect();
    let whole_rows = Demand { columns: &all, weighted: false, ..demand };
    let pass = |rows: &RowBatch<'_>| sink(&rows.project(demand.columns));
    // Cells are never split on a wildcard, and finishing one merges the rows that it repeats.
    if input.node.triejoin().is_some_and(|join| join.is_kept_by(&join.head))
        && session.context.strategy == Strategy::Auto
    {
        return input.run(Demand { is_set: true, ..whole_rows }, &pass);
    }

    let Some(partitions) = Partitions::find(session, input.node, &all, demand) else {
        let tags = Tags::find(session, input.node, &all)?;
        let tagged = &Vec::from_iter(tags.iter().map(|(column, tags)| (*column, tags)));
        let resolve = |rows: &RowBatch<'_>| {
            tags::resolve(session, (tagged, &all), rows, |resolved, _| pass(resolved))
        };
        let repeats = Deduplicator::new(session, input.node, (tagged, &all), session.budget.stage);
        let finished = |rows: &RowBatch<'_>| pass(&rows.once_each());
        input.run(Demand { tagged, finished: Some(&finished), ..whole_rows }, &|rows| {
            repeats.pass(rows, [&resolve, &pass])
        })?;
        return repeats.finish([&resolve, &pass]);
    };
    let repeats = SeenRows::new(session, input.node.value_types(&all), session.budget.stage);
    let (restart, is_unwanted) = (RestartLatch::default(), AtomicBool::new(false));
    let finished = |rows: &RowBatch<'_>| {
        if restart.forbid_restart() { pass(&rows.once_each()) } else { Err(Stop::Enough) }
    };
    let flow = input.run(Demand { finished: Some(&finished), ..whole_rows }, &|rows| {
        let (passed, is_full) =
            repeats.pass(rows, &pass).inspect_err(|_| is_unwanted.store(true, Relaxed))?;
        let gives_up = (is_full || partitions.are_better_than(passed)) && restart.try_restart();
        if gives_up { Err(Stop::Enough) } else { Ok(()) }
    });
    match flow {
        Err(Stop::Enough) if restart.has_restarted() && !is_unwanted.into_inner() => {}
        flow => return flow.and_then(|()| repeats.finish(&pass)),
    }
    let ((passed, _lease), keys) =
        (repeats.into_passed(), Vec::from_iter(all.iter().copied().map(Measure::Key)));
    let grouper = Grouper { session, input, grouping: GroupPlan::new(input.node, &keys, &all) };
    grouper.run_in(&partitions, whole_rows, session.budget.stage / 2, &|rows| {
        rows.pass_only(&passed.lacking(&rows.columns, rows.len), pass)
    })
}
