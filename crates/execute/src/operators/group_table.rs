//! A table of groups, and what is kept for each.

use quadrille_algebra::{Measure, Operator, Query};
use quadrille_format::{Kind, Vector};
use quadrille_join::Lease;
use quadrille_spill::KeySorter;

use super::totals::{Members, Totals};
use crate::error::Flow;
use crate::passes::{Pass, passes};
use crate::rows::{Buffered, Data, RowSink, Rows};
use crate::selection::Selection;
use crate::session::Session;
use crate::table::KeyTable;

/// The records of a sort are merged this many at a time.
const RECORDS_AT_ONCE: usize = 256;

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
        let passes = passes(query, input, &wanted);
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

    /// Whether it has keys, and needs nothing of a group but its number of rows.
    pub fn only_counts(&self) -> bool {
        !self.key_types.is_empty() && matches!(&self.passes[..], [only] if only.columns.is_empty())
    }

    fn totals(&self) -> Vec<Totals> {
        self.aggregates.iter().map(|(.., totals)| totals.clone()).collect()
    }

    /// Passes on `rows` of keys, each of which is a whole group, if it [only counts](Self::only_counts).
    pub fn emit_finished(
        &self,
        session: &Session<'_>,
        rows: &Rows<'_>,
        sink: &RowSink<'_>,
    ) -> Flow {
        let totals = Vec::from_iter(self.aggregates.iter().map(|_| Totals::of_weights(rows)));
        self.emit(session, &rows.once_each(), &totals, sink)
    }

    /// Passes on what is demanded of the groups that have these `keys` and `totals`.
    fn emit(
        &self,
        session: &Session<'_>,
        keys: &Rows<'_>,
        totals: &[Totals],
        sink: &RowSink<'_>,
    ) -> Flow {
        session.in_shared_batches(keys, &|keys, first| {
            let results =
                totals.iter().map(|own| own.results(&session.universe, first..first + keys.len));
            let results: Vec<Vector> = results.collect::<Flow<_>>()?;
            let mut results = results.iter();
            let column = |own: &Measure| {
                own.key()
                    .map(|key| keys.columns[self.keys.place(key)])
                    .or_else(|| results.next().map(Data::Values))
            };
            session.context.check()?;
            sink(&Rows { columns: self.wanted.iter().filter_map(column).collect(), ..*keys })
        })
    }
}

impl<'g> Groups<'g> {
    /// No groups yet, whose `keys` are to go in this table.
    pub fn new(session: &'g Session<'g>, grouping: &'g Grouping, keys: KeyTable) -> Self {
        let (totals, lease) = (grouping.totals(), session.context.memory.lease());
        let mut groups = Self { session, grouping, keys, totals, lease };
        // With no keys there is one group, even of no rows.
        groups.number(&[], usize::from(grouping.key_types.is_empty()));
        groups
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn keys(&self) -> Rows<'_> {
        self.keys.rows()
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
        let members = Members::new(&groups, rows, self.len());
        for (totals, &(own, place, _)) in self.totals.iter_mut().zip(&self.grouping.aggregates) {
            if own == pass {
                totals.add(
                    self.session,
                    &members,
                    place.map(|place| rows.columns[width + place]),
                )?;
            }
        }
        self.lease.set(self.bytes());
        Ok(())
    }

    /// Takes in some groups of `other`, from the `first` on, which have these `keys`.
    pub fn merge(&mut self, keys: &Rows<'_>, (other, first): (&Groups<'_>, usize)) -> Flow {
        let groups = self.number(&keys.columns, keys.len);
        self.merge_totals(&groups, (&other.totals, first))
    }

    fn merge_totals(&mut self, groups: &[u32], (others, first): (&[Totals], usize)) -> Flow {
        let mut pairs = self.totals.iter_mut().zip(others);
        pairs.try_for_each(|(own, other)| {
            own.merge(&self.session.universe, groups, (other, |row| first + row), &[])
        })?;
        self.lease.set(self.bytes());
        Ok(())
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
        let Self { session, grouping, .. } = self;
        let (types, most_bytes) = (&grouping.key_types, session.budget.scratch.batch_bytes());
        let empty = || Vec::from_iter(types.iter().copied().map(Buffered::new));
        let (mut keys, mut last, mut pace) = (empty(), None::<Vec<u8>>, session.pacer());
        // The totals of the records that have yet to be merged, their groups, and their bytes.
        let (mut parts, mut groups, mut bytes, mut count) = (grouping.totals(), Vec::new(), 0, 0);
        let merge =
            |own: &mut Self, parts: &mut Vec<Totals>, groups: &mut Vec<u32>, count: usize| {
                own.totals.iter_mut().for_each(|totals| totals.resize(count));
                own.merge_totals(
                    &std::mem::take(groups),
                    (&std::mem::replace(parts, grouping.totals()), 0),
                )
            };
        sorter.on_threads(session.budget.threads).finish(|record| -> Flow {
            let mut totals = record;
            types.iter().for_each(|&kind| Buffered::skip(kind, &mut totals));
            let mut own = &record[..record.len() - totals.len()];
            let (is_new, is_full) = (last.as_deref() != Some(own), bytes > most_bytes);
            if is_full || groups.len() == RECORDS_AT_ONCE {
                merge(&mut self, &mut parts, &mut groups, count)?;
            }
            if is_new && is_full {
                let (keys, totals) = (
                    std::mem::replace(&mut keys, empty()),
                    std::mem::replace(&mut self.totals, grouping.totals()),
                );
                grouping.emit(session, &Rows::of(&keys, count), &totals, sink)?;
                (bytes, count) = (0, 0);
            }
            if is_new {
                own.clone_into(last.get_or_insert_default());
                keys.iter_mut().for_each(|column| column.take(&mut own));
                count += 1;
            }
            parts.iter_mut().for_each(|part| part.read(&mut totals));
            groups.push(count as u32 - 1);
            bytes += record.len()
                + parts.len() * Totals::BYTES_PER_GROUP
                + size_of::<u64>() * keys.len();
            pace(1)
        })?;
        merge(&mut self, &mut parts, &mut groups, count)?;
        grouping.emit(session, &Rows::of(&keys, count), &self.totals, sink)
    }

    /// Passes on what is demanded of each group.
    pub fn emit(&self, sink: &RowSink<'_>) -> Flow {
        self.grouping.emit(self.session, &self.keys(), &self.totals, sink)
    }
}
