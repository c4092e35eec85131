//! A table of groups, and what is kept for each.

use quadrille_algebra::{Measure, Operator, Query};
use quadrille_format::{Kind, Vector};
use quadrille_join::Lease;
use quadrille_spill::KeySorter;

use super::key_table::KeyTable;
use super::totals::Totals;
use crate::demand::Selection;
use crate::error::Flow;
use crate::rows::{Buffered, Data, RowSink, Rows};
use crate::schedule::{self, Pass};
use crate::session::Session;

/// Which columns of the input make the groups, and which are aggregated.
pub struct Grouping {
    pub keys: Selection,
    pub key_types: Vec<Option<Kind>>,
    pub passes: Vec<Pass>,
    /// The measures that are demanded.
    wanted: Vec<Measure>,
    /// For each aggregate among those: its pass, its place among the columns of that, and its
    /// totals of no group.
    aggregates: Vec<(usize, Option<usize>, Totals)>,
}

/// Some groups, with their totals so far.
pub struct Groups<'g> {
    session: &'g Session<'g>,
    grouping: &'g Grouping,
    keys: KeyTable,
    totals: Vec<Totals>,
    lease: Lease,
}

impl Grouping {
    /// The grouping of the rows of `input` that gives these `columns` of the `measures`.
    pub fn new(query: &Query, input: &Operator, measures: &[Measure], columns: &[usize]) -> Self {
        let keys = Selection::of(measures.iter().filter_map(Measure::key));
        let key_types = keys.columns().iter().map(|&key| query.value_kind(input, key)).collect();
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
        Self { aggregates: aggregates.collect(), keys, key_types, passes, wanted }
    }

    /// The columns of the input that a pass asks for.
    pub fn columns(&self, pass: usize) -> Vec<usize> {
        [self.keys.columns(), &self.passes[pass].columns].concat()
    }
}

impl<'g> Groups<'g> {
    pub fn new(session: &'g Session<'g>, grouping: &'g Grouping) -> Self {
        let totals = grouping.aggregates.iter().map(|(.., totals)| totals.clone()).collect();
        let (keys, lease) = (KeyTable::new(&grouping.key_types), session.context.memory.lease());
        let mut groups = Self { session, grouping, keys, totals, lease };
        // With no keys there is one group, even of no rows.
        groups.number(&[], usize::from(grouping.key_types.is_empty()));
        groups
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// The bytes held.
    pub fn bytes(&self) -> usize {
        self.keys.bytes() + self.totals.iter().map(Totals::bytes).sum::<usize>()
    }

    /// The group of each of this many `rows`, given their keys.
    fn number(&mut self, keys: &[Data<'_>], rows: usize) -> Vec<u32> {
        if rows == 0 || keys.is_empty() && self.len() == 1 {
            return vec![0; rows];
        }
        let groups = self.keys.number(keys, rows);
        self.totals.iter_mut().for_each(|totals| totals.resize(self.keys.len()));
        groups
    }

    /// Takes in the rows of a pass.
    pub fn add(&mut self, pass: usize, rows: &Rows<'_>) -> Flow {
        let width = self.grouping.key_types.len();
        let groups = self.number(&rows.columns[..width], rows.len);
        for (totals, &(own, place, _)) in self.totals.iter_mut().zip(&self.grouping.aggregates) {
            if own == pass {
                totals.add(self.session, &groups, rows, place.map(|place| width + place))?;
            }
        }
        self.lease.set(self.bytes());
        Ok(())
    }

    /// Takes in the groups of `other`.
    pub fn merge(&mut self, other: &Self) -> Flow {
        let mut record = Vec::new();
        other.keys.rows().in_batches(self.session.budget.scratch, |keys, first| {
            for (theirs, own) in (first..).zip(self.number(&keys.columns, keys.len)) {
                record.clear();
                other.totals.iter().for_each(|totals| totals.write(theirs, &mut record));
                self.merge_totals(own as usize, &record)?;
            }
            self.lease.set(self.bytes());
            Ok(self.session.context.check()?)
        })
    }

    fn merge_totals(&mut self, group: usize, mut record: &[u8]) -> Flow {
        self.totals
            .iter_mut()
            .try_for_each(|own| own.merge(group, &self.session.universe, &mut record))
    }

    /// Gives a sort a record for each group: its keys, and then its totals.
    pub fn empty_into(self, sorter: &mut KeySorter) -> Flow {
        let (keys, mut record, mut pace) = (self.keys.rows(), Vec::new(), self.session.pacer());
        for group in 0..keys.len {
            record.clear();
            keys.write(group, &mut record);
            self.totals.iter().for_each(|totals| totals.write(group, &mut record));
            sorter.push(&record)?;
            pace(1)?;
        }
        Ok(())
    }

    /// Passes on the groups whose records are in a sort, where the parts of each have met.
    pub fn emit_sorted(mut self, sorter: KeySorter, sink: &RowSink<'_>) -> Flow {
        let (session, types) = (self.session, &self.grouping.key_types);
        let empty = || Vec::from_iter(types.iter().copied().map(Buffered::new));
        let (mut keys, mut last, mut count, mut pace) =
            (empty(), None::<Vec<u8>>, 0, session.pacer());
        let flush = |own: &mut Self, keys: Vec<Buffered>, len: usize| {
            own.emit_rows(
                &Rows { columns: keys.iter().map(Buffered::data).collect(), weights: &[], len },
                sink,
            )?;
            own.totals.iter_mut().for_each(|totals| totals.resize(0));
            Flow::Ok(())
        };
        sorter.on_threads(session.budget.threads).finish(|record| -> Flow {
            let mut totals = record;
            types.iter().for_each(|&kind| Buffered::skip(kind, &mut totals));
            let mut own = &record[..record.len() - totals.len()];
            if last.as_deref() != Some(own) {
                if self.bytes() + keys.iter().map(Buffered::bytes).sum::<usize>()
                    > session.budget.scratch.batch_bytes()
                {
                    flush(
                        &mut self,
                        std::mem::replace(&mut keys, empty()),
                        std::mem::take(&mut count),
                    )?;
                }
                own.clone_into(last.get_or_insert_default());
                keys.iter_mut().for_each(|column| column.take(&mut own));
                count += 1;
                self.totals.iter_mut().for_each(|totals| totals.resize(count));
            }
            pace(1).and_then(|()| self.merge_totals(count - 1, totals))
        })?;
        flush(&mut self, keys, count)
    }

    /// Passes on what is demanded of each group.
    pub fn emit(&self, sink: &RowSink<'_>) -> Flow {
        self.emit_rows(&self.keys.rows(), sink)
    }

    /// The same, for groups that have these `keys`.
    fn emit_rows(&self, keys: &Rows<'_>, sink: &RowSink<'_>) -> Flow {
        let Self { session, grouping, .. } = self;
        keys.in_batches(session.budget.scratch, |keys, first| {
            let results = self
                .totals
                .iter()
                .map(|own| own.results(&session.universe, first..first + keys.len));
            let results: Vec<Vector> = results.collect::<Flow<_>>()?;
            let mut results = results.iter();
            let column = |own: &Measure| {
                own.key()
                    .map(|key| keys.columns[grouping.keys.place(key)])
                    .or_else(|| results.next().map(Data::Values))
            };
            session.context.check()?;
            sink(&Rows { columns: grouping.wanted.iter().filter_map(column).collect(), ..*keys })
        })
    }
}
