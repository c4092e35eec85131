//! Hash aggregation.
//!
//! The input is run in one or more [passes](quadrille_plan::passes). Each thread fills a
//! [table](super::thread_tables), and the tables are merged. A group that the triejoin has already
//! counted whole bypasses them. With many groups, the input is run for one
//! [range](super::partitions) of a grouping key at a time. If no key allows that, full tables spill
//! to an external sort.

use quadrille_algebra::Measure;
use quadrille_plan::Pass;

use super::deduplicate::Deduplicator;
use super::group_table::{GroupPlan, PassInput};
use super::partitions::Partitions;
use super::thread_tables::{RestartTest, Tagging, ThreadTables};
use crate::demand::tags::{self, Tags};
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;

/// The groups of one input.
pub struct Grouper<'g> {
    pub session: &'g Session<'g>,
    pub input: Input<'g>,
    pub grouping: GroupPlan,
}

/// Passes on one row for each group of the rows of `input`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    measures: &[Measure],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let grouping = GroupPlan::new(input.node, measures, demand.columns);
    let passed = demand.filters.renamed(|column| measures[column].key());
    let weighted = demand.columns.iter().any(|&column| measures[column].key().is_none());
    let demand = Demand { weighted, limit_hint: None, filters: &passed, ..demand };
    let partitions = Partitions::find(session, input.node, grouping.keys.columns(), demand);
    let grouper = Grouper { session, input, grouping };
    // Groups that are only counted may be finished by the join, and then need no table.
    if let Some(partitions) = &partitions
        && demand.filters.is_empty()
        && !grouper.grouping.only_counts()
        && partitions.are_known_to_be_better(session, input.node, grouper.grouping.keys.columns())
    {
        return grouper.run_in(partitions, demand, session.budget.stage, sink);
    }
    let gives_up = |groups, is_full| {
        partitions.as_ref().is_some_and(|partitions| is_full || partitions.are_better_than(groups))
    };
    match (grouper.run(demand, session.budget.stage, &gives_up, sink)?, &partitions) {
        (None, Some(partitions)) => grouper.run_in(partitions, demand, session.budget.stage, sink),
        _ => Ok(()),
    }
}

impl Grouper<'_> {
    /// Passes on the groups a partition at a time, within this much `memory`.
    pub fn run_in(
        &self,
        partitions: &Partitions,
        demand: Demand<'_>,
        memory: usize,
        sink: &RowSink<'_>,
    ) -> Flow {
        partitions.run(self.session, demand.filters, &|filters, must_fit| {
            self.run(Demand { filters, ..demand }, memory, &|_, is_full| is_full && must_fit, sink)
        })
    }

    /// Passes on the groups, and returns the share of its room that their table took, and their
    /// number. `None`, and no group, if it `gives_up` on a table of so many groups that may be full.
    /// All threads together keep to the `memory`.
    fn run(
        &self,
        demand: Demand<'_>,
        memory: usize,
        gives_up: &RestartTest<'_>,
        sink: &RowSink<'_>,
    ) -> Flow<Option<(f64, usize)>> {
        let Self { session, input: Input { node, .. }, ref grouping } = *self;
        // Pouring a table of tags into one of strings would copy all the values that it has gathered.
        let is_free = |key: &usize| {
            !grouping.is_holistic()
                && !grouping.passes.iter().flat_map(Pass::aggregated).any(|column| column == *key)
        };
        let tags = Tags::find(
            session,
            node,
            &Vec::from_iter(grouping.keys.columns().iter().copied().filter(is_free)),
        )?;
        let tagged = &Vec::from_iter(tags.iter().map(|(column, tags)| (*column, tags)));
        let tagging =
            Tagging { tagged, types: tags::value_types(node, tagged, grouping.keys.columns()) };
        let sharers = if demand.filters.partitions.is_some() { session.budget.threads } else { 1 };
        let tables = ThreadTables::new(session, grouping, &tagging, memory, sharers, gives_up);
        let finished = |rows: &RowBatch<'_>| match tables.restart.forbid_restart() {
            true => grouping.emit_finished(session, rows, sink),
            false => Err(Stop::Enough),
        };
        let finished = grouping.only_counts().then_some(&finished as &RowSink<'_>);
        let mut passes = 0..grouping.passes.len();
        let flow = passes.try_for_each(|pass| {
            self.run_pass(pass, Demand { tagged, finished, ..demand }, &tables, sharers)
        });
        match flow.and_then(|()| tables.emit(sink)) {
            Err(Stop::Enough) if tables.restart.has_restarted() => Ok(None),
            flow => flow.map(Some),
        }
    }

    /// Runs the input for one `pass`, and adds its rows to some `tables`. So many `sharers` do that at once.
    fn run_pass(
        &self,
        pass: usize,
        demand: Demand<'_>,
        tables: &ThreadTables<'_>,
        sharers: usize,
    ) -> Flow {
        let Self { session, input, ref grouping } = *self;
        let (Pass { columns: plain, distinct }, keys) =
            (&grouping.passes[pass], grouping.keys.columns());
        let columns = &grouping.columns(pass);
        let add_plain = |rows: &RowBatch<'_>| tables.add(PassInput { pass, distinct: None }, rows);
        if distinct.is_empty() {
            // Rows that the join has merged are fewer, even if they must go into a table.
            return input.run(
                Demand { columns, finished: demand.finished.or(Some(&add_plain)), ..demand },
                &add_plain,
            );
        }
        let memory = session.budget.stage / sharers / distinct.len();
        let compared = Vec::from_iter(distinct.iter().map(|&column| [keys, &[column]].concat()));
        let repeats = Vec::from_iter(compared.iter().map(|compared| {
            Deduplicator::new(session, input.node, (demand.tagged, compared), memory)
        }));
        let with_sinks = |place: usize, take: &mut dyn FnMut([&RowSink<'_>; 2]) -> Flow| {
            let feed = PassInput { pass, distinct: Some(distinct[place]) };
            take([&|rows| tables.add(feed, rows), &|rows| {
                tables.fill(|groups| groups.add(feed, rows))
            }])
        };
        // A row that comes just once needs no remembering.
        let finished = |rows: &RowBatch<'_>| {
            with_sinks(0, &mut |[_, with_values]| with_values(&rows.once_each()))
        };
        let finished = (columns.len() == keys.len() + 1 && plain.is_none())
            .then_some(&finished as &RowSink<'_>);
        input.run(
            Demand { columns, weighted: demand.weighted && plain.is_some(), finished, ..demand },
            &|rows| {
                plain.as_ref().map_or(Ok(()), |_| add_plain(rows))?;
                (0..distinct.len()).try_for_each(|place| {
                    let rows = rows.project(&Vec::from_iter(
                        (0..keys.len()).chain([columns.len() - distinct.len() + place]),
                    ));
                    with_sinks(place, &mut |sinks| repeats[place].pass(&rows, sinks))
                })
            },
        )?;
        repeats.into_iter().enumerate().try_for_each(|(place, repeats)| {
            let mut repeats = Some(repeats);
            with_sinks(place, &mut |sinks| {
                repeats.take().map_or(Ok(()), |repeats| repeats.finish(sinks))
            })
        })
    }
}
