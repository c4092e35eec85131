//! Grouping and aggregates.
//!
//! The input is run in *passes*: one for each aggregated key, keeping only it and the group's own
//! keys, so the rest of a join is counted and not listed; one for all that come as values;
//! and one for each column whose distinct values are aggregated.
//! Each thread adds its rows to a table of groups. A table that is full, or done, is emptied into
//! a sort, where the parts of each group meet.

use parking_lot::Mutex;
use quadrille_algebra::{Measure, Operator, Query};
use quadrille_format::Kind;
use quadrille_join::Lease;
use quadrille_spill::KeySorter;

use super::distinct::drop_repeats;
use super::records::Records;
use super::totals::Totals;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Buffered, RowBuffer, RowSink, Rows};
use crate::schedule::{self, Pass};
use crate::session::Session;

/// Which columns of the input make the groups, and which are aggregated.
pub struct Grouping {
    keys: Vec<usize>,
    /// The measures that are demanded.
    wanted: Vec<Measure>,
    passes: Vec<Pass>,
    /// For each aggregate among the wanted: its pass, its place among the columns of that, and its
    /// totals of no group.
    aggregates: Vec<(usize, Option<usize>, Totals)>,
}

/// The groups that one thread has met.
struct Table {
    keys: Records,
    totals: Vec<Totals>,
    lease: Lease,
}

/// Passes on one row for each group of the rows of `tree`, which `input` runs.
/// They have values of these `types`.
pub fn run(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    (measures, types): (&[Measure], &[Option<Kind>]),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let grouping = Grouping::new(session.query, tree, measures, demand.columns);
    let passed = demand.keys.renamed(|column| measures[column].key());
    let each_row = Demand { counted: true, enough: None, keys: &passed, ..demand };
    let (sorter, _lease) = grouping.collect(session, (tree, input), each_row)?;

    let key_types: Vec<_> =
        grouping.keys.iter().map(|&key| session.query.value_kind(tree, key)).collect();
    let (mut buffer, mut pace) = (session.buffer(types, sink), session.pacer());
    let mut totals = grouping.no_totals();
    totals.iter_mut().for_each(|own| own.resize(1));
    // With no keys there is one group, even of no rows.
    let mut group = grouping.keys.is_empty().then(Vec::new);
    sorter.on_threads(session.budget.threads).finish(|record| -> Flow {
        pace(1)?;
        let mut parts = record;
        key_types.iter().for_each(|&kind| Buffered::skip(kind, &mut parts));
        let keys = &record[..record.len() - parts.len()];
        match &mut group {
            Some(group) if group == keys => {}
            Some(group) => {
                grouping.emit(session, (group, &key_types), &mut totals, &mut buffer)?;
                keys.clone_into(group);
            }
            None => group = Some(keys.to_vec()),
        }
        totals.iter_mut().try_for_each(|own| own.merge(&session.universe, &mut parts))
    })?;
    if let Some(group) = group {
        grouping.emit(session, (&group, &key_types), &mut totals, &mut buffer)?;
    }
    buffer.flush()
}

impl Grouping {
    /// The grouping of the rows of `input` that gives these `columns` of the `measures`.
    pub fn new(query: &Query, input: &Operator, measures: &[Measure], columns: &[usize]) -> Self {
        let mut keys: Vec<usize> = measures.iter().filter_map(|measure| measure.key()).collect();
        keys.sort_unstable();
        keys.dedup();
        let wanted: Vec<Measure> = columns.iter().map(|&column| measures[column].clone()).collect();
        let passes = schedule::passes(query, input, &wanted);
        let aggregates = wanted.iter().filter(|own| own.key().is_none()).map(|measure| {
            let Some(own) = measure.summary() else { return (0, None, Totals::of_rows()) };
            let place_in = |pass: &Pass| {
                pass.columns
                    .iter()
                    .position(|&column| column == own.column && pass.is_distinct == own.is_distinct)
            };
            let (pass, place) = passes
                .iter()
                .map(place_in)
                .enumerate()
                .find(|own| own.1.is_some())
                .unwrap_or_default();
            (pass, place, Totals::new(own, query.value_kind(input, own.column).is_some()))
        });
        Self { aggregates: aggregates.collect(), keys, passes, wanted }
    }

    /// The columns of the input that a pass asks for.
    pub fn columns(&self, pass: usize) -> Vec<usize> {
        [&self.keys[..], &self.passes[pass].columns].concat()
    }

    fn no_totals(&self) -> Vec<Totals> {
        self.aggregates.iter().map(|(.., totals)| totals.clone()).collect()
    }

    /// Makes every pass, and returns the sort of their results.
    fn collect(
        &self,
        session: &Session<'_>,
        (tree, input): (&Operator, &Input<'_>),
        demand: Demand<'_>,
    ) -> Flow<(KeySorter, Lease)> {
        let half = session.stage().share(2);
        // A table that grows is there twice for a moment, and then twice as large.
        let room = (half.memory / session.budget.threads / 3).min(Records::MAX_BYTES);
        let sorted =
            Mutex::new((KeySorter::new(usize::MAX, &half), session.context.memory.lease()));
        let idle = Mutex::new(Vec::new());
        for pass in 0..self.passes.len() {
            let add = |rows: &Rows<'_>| {
                let mut table = idle.lock().pop().unwrap_or_else(|| {
                    let lease = session.context.memory.lease();
                    Table { keys: Records::default(), totals: self.no_totals(), lease }
                });
                if self.add(session, pass, rows, &mut table)? > room {
                    return table.empty_into(session, &mut sorted.lock());
                }
                idle.lock().push(table);
                Ok(())
            };
            let demand = Demand { columns: &self.columns(pass), ..demand };
            if self.passes[pass].is_distinct {
                drop_repeats(
                    session,
                    &session.value_kinds(tree, demand.columns),
                    input,
                    demand,
                    &add,
                )?;
            } else {
                input(demand, &add)?;
            }
        }
        let mut sorted = sorted.into_inner();
        idle.into_inner()
            .into_iter()
            .try_for_each(|table| table.empty_into(session, &mut sorted))?;
        Ok(sorted)
    }

    /// Adds the rows of a pass to `table`, and returns the bytes that it then holds.
    fn add(
        &self,
        session: &Session<'_>,
        pass: usize,
        rows: &Rows<'_>,
        table: &mut Table,
    ) -> Flow<usize> {
        let (keys, mut record) = (&rows.columns[..self.keys.len()], Vec::new());
        let group = |row: usize| {
            record.clear();
            keys.iter().for_each(|key| key.write(row, &mut record));
            table.keys.number(&record)
        };
        let mut groups: Vec<u32> =
            (0..if keys.is_empty() { 1 } else { rows.len }).map(group).collect();
        groups.resize(rows.len, 0);
        for (totals, &(own, place, _)) in table.totals.iter_mut().zip(&self.aggregates) {
            totals.resize(table.keys.len());
            if own == pass {
                totals.add(session, &groups, rows, place.map(|place| keys.len() + place))?;
            }
        }
        let bytes = table.keys.bytes() + table.totals.iter().map(Totals::bytes).sum::<usize>();
        table.lease.set(bytes);
        Ok(bytes)
    }

    /// Adds to `buffer` the row of a group, whose keys have these types, and resets `totals`.
    fn emit(
        &self,
        session: &Session<'_>,
        (group, types): (&[u8], &[Option<Kind>]),
        totals: &mut [Totals],
        buffer: &mut RowBuffer<'_>,
    ) -> Flow {
        let (universe, mut text) = (&session.universe, Vec::new());
        let mut totals = totals.iter_mut();
        for (measure, column) in self.wanted.iter().zip(&mut buffer.columns) {
            match (measure, column) {
                (&Measure::Key(key), column) => {
                    let mut rest = group;
                    let before = &types[..self.keys.partition_point(|&other| other < key)];
                    before.iter().for_each(|&kind| Buffered::skip(kind, &mut rest));
                    column.take(&mut rest);
                }

                (_, Buffered::Values(values)) if let Some(own) = totals.next() => {
                    universe.stored().push(&own.result(universe, &mut text)?, values)?;
                    own.resize(0);
                    own.resize(1);
                }
                _ => unreachable!("the buffer has the types of the measures"),
            }
        }
        buffer.end_rows(1)
    }
}

impl Table {
    /// Gives the sort a record for each group: its keys, and then its totals.
    fn empty_into(self, session: &Session<'_>, (sorter, lease): &mut (KeySorter, Lease)) -> Flow {
        let (mut record, mut pace) = (Vec::new(), session.pacer());
        for group in 0..self.keys.len() {
            self.keys.get(group as u32).clone_into(&mut record);
            self.totals.iter().for_each(|totals| totals.write(group, &mut record));

            sorter.push(&record)?;
            pace(1)?;
        }
        lease.set(sorter.bytes());
        Ok(())
    }
}
