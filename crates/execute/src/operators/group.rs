//! Grouping and aggregates.
//!
//! The input is run in [passes](crate::passes::passes). Each thread adds its rows to one of some
//! [tables](super::tables) of groups, and those are merged. A group that the join has finished needs
//! no table. Where there are many groups, they are finished in [stripes](super::stripes) instead;
//! failing that, full tables are emptied into a sort.

use quadrille_algebra::{Measure, Operator};

use super::group_table::Grouping;
use super::seen::drop_repeats;
use super::stripes::Stripes;
use super::thread_tables::{Patience, Tables, Tagging};
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{RowSink, Rows};
use crate::session::Session;
use crate::tags::{self, Tags};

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
        gives_up: &Patience<'_>,
        sink: &RowSink<'_>,
    ) -> Flow<Option<(f64, usize)>> {
        let Self { session, tree, input, ref grouping } = *self;
        let is_free = |key: &usize| grouping.passes.iter().all(|pass| !pass.columns.contains(key));
        let tags = Tags::find(
            session,
            tree,
            &Vec::from_iter(grouping.keys.columns().iter().copied().filter(is_free)),
        )?;
        let tagged = &Vec::from_iter(tags.iter().map(|(column, own)| (*column, own)));
        let tagging = Tagging {
            tagged,
            types: tags::kinds(session, tree, (tagged, grouping.keys.columns())),
        };
        let sharers = if demand.keys.stripes.is_some() { session.budget.threads } else { 1 };
        let tables = Tables::new((session, grouping, &tagging), (memory, sharers), gives_up);
        let finished = |rows: &Rows<'_>| match tables.retreat.forgo() {
            true => grouping.emit_finished(session, rows, sink),
            false => Err(Stop::Enough),
        };
        let finished = grouping.only_counts().then_some(&finished as &RowSink<'_>);
        let mut passes = grouping.passes.iter().enumerate();
        let flow = passes.try_for_each(|(pass, own)| {
            let demand = Demand { columns: &grouping.columns(pass), ..demand };
            if own.is_distinct {
                let plain = |rows: &Rows<'_>| tables.fill(|groups| groups.add(pass, rows));
                let demand = (Demand { tagged, ..demand }, session.budget.stage / sharers);
                drop_repeats(
                    session,
                    (tree, input),
                    demand,
                    [&|rows| tables.add(pass, rows), &plain],
                )
            } else {
                // Rows that the join has merged are fewer, even if they must go into a table.
                let add = |rows: &Rows<'_>| tables.add(pass, rows);
                input(Demand { tagged, finished: finished.or(Some(&add)), ..demand }, &add)
            }
        });
        match flow.and_then(|()| tables.emit(sink)) {
            Err(Stop::Enough) if tables.retreat.has_begun() => Ok(None),
            flow => flow.map(Some),
        }
    }
}
