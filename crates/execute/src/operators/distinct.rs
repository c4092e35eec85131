//! Giving each row once.
//!
//! Rows are passed on as they first come. Once there are many, the rest are found as groups, a
//! stripe at a time, if the input allows that.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use quadrille_algebra::{Measure, Operator};
use quadrille_join::Strategy;

use super::group::Grouper;
use super::group_table::Grouping;
use super::retreat::Retreat;
use super::seen::{Seen, drop_repeats};
use super::stripes::Stripes;
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{RowSink, Rows};
use crate::session::Session;
use crate::tags::{self, Tags};

/// Passes on the rows of `tree`, which `input` runs, once each.
pub fn run(
    session: &Session<'_>,
    tree: &Operator,
    input: &Input<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if !demand.counted {
        return input(demand, sink);
    }
    let all: Vec<usize> = (0..tree.width()).collect();
    let whole_rows = Demand { columns: &all, counted: false, ..demand };
    let pass = |rows: &Rows<'_>| sink(&rows.project(demand.columns));
    // Cells are never split on a wildcard, and finishing one merges the rows that it repeats.
    if matches!(tree, Operator::Join(join) if join.is_kept_by(&join.head))
        && session.context.strategy == Strategy::Auto
    {
        return input(whole_rows, &pass);
    }

    let Some(stripes) = Stripes::find(session, tree, &all, demand) else {
        let tags = Tags::find(session, tree, &all)?;
        let tagged = &Vec::from_iter(tags.iter().map(|(column, own)| (*column, own)));
        let resolve =
            |rows: &Rows<'_>| tags::resolve(session, (tagged, &all), rows, |own, _| pass(own));
        return drop_repeats(
            session,
            (tree, input),
            (Demand { tagged, ..whole_rows }, session.budget.stage),
            [&resolve, &pass],
        );
    };
    let repeats = Seen::new(session, session.value_kinds(tree, &all), session.budget.stage);
    let (retreat, is_unwanted) = (Retreat::default(), AtomicBool::new(false));
    let finished =
        |rows: &Rows<'_>| if retreat.forgo() { pass(&rows.once_each()) } else { Err(Stop::Enough) };
    let flow = input(Demand { finished: Some(&finished), ..whole_rows }, &|rows| {
        let (passed, is_full) =
            repeats.pass(rows, &pass).inspect_err(|_| is_unwanted.store(true, Relaxed))?;
        let gives_up = (is_full || stripes.are_better_than(passed)) && retreat.begin();
        if gives_up { Err(Stop::Enough) } else { Ok(()) }
    });
    match flow {
        Err(Stop::Enough) if retreat.has_begun() && !is_unwanted.into_inner() => {}
        flow => return flow.and_then(|()| repeats.finish(&pass)),
    }
    let ((passed, _lease), keys) =
        (repeats.into_passed(), Vec::from_iter(all.iter().copied().map(Measure::Key)));
    let grouper =
        Grouper { session, tree, input, grouping: Grouping::new(session.query, tree, &keys, &all) };
    grouper.run_in(&stripes, whole_rows, session.budget.stage / 2, &|rows| {
        rows.pass_only(&passed.lacking(&rows.columns, rows.len), pass)
    })
}
