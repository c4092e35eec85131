//! A table of groups, and what is kept for each.

use quadrille_algebra::Measure;
use quadrille_join::Lease;
use quadrille_plan::{Node, Pass, passes};
use quadrille_spill::KeySorter;
use quadrille_value::{Kind, Vector};

use super::accumulators::{Accumulator, Finaliser, GroupAssignment};
use crate::error::Flow;
use crate::key_table::KeyTable;
use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::partitions::split;
use crate::rows::projection::Projection;
use crate::rows::reservation::Reservation;
use crate::rows::{ColumnSlice, OwnedColumn, RowBatch, RowSink};
use crate::session::Session;

/// The records of a sort are merged this many at a time.
const RECORDS_AT_ONCE: usize = 256;

/// The depth of the hash that cuts a table. The rows of a join that has spilled share that of a lesser one.
const PARTS_DEPTH: usize = usize::MAX;

/// What a record of such a sort holds. There are fewer aggregates than it has values.
type SortRecordKind = u16;

/// Which columns of the input make the groups, and which are aggregated.
pub struct GroupPlan {
    pub keys: Projection,
    pub key_types: Vec<Option<Kind>>,
    pub passes: Vec<Pass>,
    /// The measures that are demanded.
    wanted: Vec<Measure>,
    /// For each aggregate among those: the rows that it is fed, its place among the columns that follow
    /// their keys, and its accumulator of no group.
    aggregates: Vec<(PassInput, Option<usize>, Accumulator)>,
}

/// Some rows of one pass: all of them, or the distinct ones of its keys and one column.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct PassInput {
    pub pass: usize,
    pub distinct: Option<usize>,
}

/// Some groups, with their accumulators so far.
pub struct GroupTable<'g> {
    session: &'g Session<'g>,
    grouping: &'g GroupPlan,
    keys: KeyTable,
    accumulators: Vec<Accumulator>,
    lease: Lease,
    /// The shared memory for what it holds beyond its room.
    pub overdraft: Reservation,
}

impl GroupPlan {
    /// The grouping of the rows of `input` that gives these `columns` of the `measures`.
    pub fn new(input: &Node, measures: &[Measure], columns: &[usize]) -> Self {
        let keys = Projection::of(measures.iter().filter_map(Measure::key));
        let key_types = keys.columns().iter().map(|&key| input.value_type(key)).collect();
        let wanted: Vec<Measure> = columns.iter().map(|&column| measures[column].clone()).collect();
        let passes = passes(input, &wanted);
        let aggregates = wanted.iter().filter(|measure| measure.key().is_none()).map(|measure| {
            let Some(aggregate) = measure.aggregate() else {
                return (PassInput::default(), None, Accumulator::of_rows());
            };
            let place_in = |pass: &Pass| match aggregate.is_distinct {
                true => pass.distinct.contains(&aggregate.column).then_some(0),
                false => {
                    pass.columns.as_ref()?.iter().position(|&column| column == aggregate.column)
                }
            };
            let (pass, place) = passes
                .iter()
                .map(place_in)
                .enumerate()
                .find(|found| found.1.is_some())
                .unwrap_or_default();
            let feed =
                PassInput { pass, distinct: aggregate.is_distinct.then_some(aggregate.column) };
            (feed, place, Accumulator::new(aggregate, input.value_type(aggregate.column).is_some()))
        });
        Self { aggregates: aggregates.collect(), keys, key_types, passes, wanted }
    }

    /// The columns of the input that a pass asks for.
    pub fn columns(&self, pass: usize) -> Vec<usize> {
        self.keys.columns().iter().copied().chain(self.passes[pass].aggregated()).collect()
    }

    /// Whether some aggregate keeps all its values.
    pub fn is_holistic(&self) -> bool {
        self.wanted
            .iter()
            .filter_map(Measure::aggregate)
            .any(|aggregate| aggregate.function.is_holistic())
    }

    /// Whether it has keys, and needs nothing of a group but its number of rows.
    pub fn only_counts(&self) -> bool {
        !self.key_types.is_empty()
            && matches!(&self.passes[..], [only] if only.aggregated().count() == 0)
    }

    fn accumulators(&self) -> Vec<Accumulator> {
        self.aggregates.iter().map(|(.., accumulator)| accumulator.clone()).collect()
    }

    /// Passes on `rows` of keys, each of which is a whole group, if it [only counts](Self::only_counts).
    pub fn emit_finished(
        &self,
        session: &Session<'_>,
        rows: &RowBatch<'_>,
        sink: &RowSink<'_>,
    ) -> Flow {
        let accumulators =
            Vec::from_iter(self.aggregates.iter().map(|_| Accumulator::of_weights(rows)));
        self.emit(session, &rows.once_each(), &accumulators, &[], sink)
    }

    /// Passes on what is demanded of the groups that have these `keys` and `accumulators`. Where one of
    /// those has a fold, that has its results.
    fn emit(
        &self,
        session: &Session<'_>,
        keys: &RowBatch<'_>,
        accumulators: &[Accumulator],
        finalisers: &[Option<Finaliser>],
        sink: &RowSink<'_>,
    ) -> Flow {
        session.parallel_batches(keys, &|keys, first| {
            let groups = first..first + keys.len;
            let results = accumulators.iter().enumerate().map(|(place, accumulator)| {
                let Some(Some(Finaliser { results, .. })) = finalisers.get(place) else {
                    return accumulator.results(&session.dictionary, groups.clone());
                };
                let mut part = Vector::new(results.kind());
                part.extend_from(results, groups.clone());
                Ok(part)
            });
            let results: Vec<Vector> = results.collect::<Flow<_>>()?;
            let mut results = results.iter();
            let column = |measure: &Measure| {
                measure
                    .key()
                    .map(|key| keys.columns[self.keys.place(key)])
                    .or_else(|| results.next().map(ColumnSlice::Values))
            };
            session.check()?;
            sink(&RowBatch { columns: self.wanted.iter().filter_map(column).collect(), ..*keys })
        })
    }
}

impl<'g> GroupTable<'g> {
    /// No groups yet, whose `keys` are to go in this table.
    pub fn new(session: &'g Session<'g>, grouping: &'g GroupPlan, keys: KeyTable) -> Self {
        let (accumulators, lease) = (grouping.accumulators(), session.context.memory.lease());
        let mut groups =
            Self { session, grouping, keys, accumulators, lease, overdraft: session.overdraft() };
        // With no keys there is one group, even of no rows.
        groups.number(&[], usize::from(grouping.key_types.is_empty()));
        groups
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn keys(&self) -> RowBatch<'_> {
        self.keys.rows()
    }

    pub fn is_hashed(&self) -> bool {
        self.keys.is_hashed()
    }

    /// The groups in each of so many parts. Equal keys of other tables fall into the same part.
    pub fn parts(&self, count: usize) -> AdjacencyLists {
        split(&self.keys(), self.keys.width(), count, PARTS_DEPTH)
    }

    /// The bytes held.
    pub fn bytes(&self) -> usize {
        self.keys.bytes() + self.accumulators.iter().map(Accumulator::bytes).sum::<usize>()
    }

    /// The group of each of this many `rows`, given their keys.
    fn number(&mut self, keys: &[ColumnSlice<'_>], rows: usize) -> Vec<u32> {
        if rows == 0 || keys.is_empty() && self.len() == 1 {
            return vec![0; rows];
        }
        let groups = self.keys.number(keys, rows);
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.resize(self.keys.len()));
        groups
    }

    /// Takes in the rows of a `feed`.
    pub fn add(&mut self, feed: PassInput, rows: &RowBatch<'_>) -> Flow {
        let width = self.grouping.key_types.len();
        let groups = self.number(&rows.columns[..width], rows.len);
        let assignment = GroupAssignment::new(&groups, rows, self.len());
        for (accumulator, &(wanted, place, _)) in
            self.accumulators.iter_mut().zip(&self.grouping.aggregates)
        {
            if wanted == feed {
                accumulator.add(
                    self.session,
                    &assignment,
                    place.map(|place| rows.columns[width + place]),
                )?;
            }
        }
        self.lease.set(self.bytes());
        Ok(())
    }

    /// Takes in the groups of `other` that have these `keys`, given the `place` of each there.
    pub fn merge(
        &mut self,
        keys: &RowBatch<'_>,
        other: &GroupTable<'_>,
        place: impl Fn(usize) -> usize,
    ) -> Flow {
        let groups = self.number(&keys.columns, keys.len);
        self.merge_accumulators(&groups, &other.accumulators, place)
    }

    fn merge_accumulators(
        &mut self,
        groups: &[u32],
        others: &[Accumulator],
        place: impl Fn(usize) -> usize,
    ) -> Flow {
        let mut pairs = self.accumulators.iter_mut().zip(others);
        pairs.try_for_each(|(accumulator, other)| {
            accumulator.merge(&self.session.dictionary, groups, other, &place, &[])
        })?;
        self.lease.set(self.bytes());
        Ok(())
    }

    /// Gives a sort a record for each of some `groups`: its keys, a tag of 0, and its accumulators. Each value that a
    /// holistic one has gathered follows in a record of its own, whose tag is that one's place from 1.
    pub fn write_to(&self, sorter: &mut KeySorter, groups: &[u32]) -> Flow {
        let (keys, mut record, mut pace) = (self.keys.rows(), Vec::new(), self.session.pacer());
        for group in groups.iter().map(|&group| group as usize) {
            record.clear();
            keys.write(group, &mut record);
            let keys_end = record.len();
            record.extend(SortRecordKind::default().to_be_bytes());
            self.accumulators.iter().for_each(|accumulator| accumulator.write(group, &mut record));
            sorter.push(&record)?;
            pace(1)?;
            for (place, accumulator) in self.accumulators.iter().enumerate() {
                accumulator.items(group, |item, copies| {
                    record.truncate(keys_end);
                    record.extend((place as SortRecordKind + 1).to_be_bytes());
                    item.write_sortable(copies, &mut record);
                    sorter.push(&record)?;
                    pace(1)
                })?;
            }
        }
        Ok(())
    }

    /// Passes on the groups whose records are in a sort, where the parts of each have met.
    pub fn emit_sorted(mut self, sorter: KeySorter, sink: &RowSink<'_>) -> Flow {
        let Self { session, grouping, .. } = self;
        let (types, most_bytes) = (&grouping.key_types, session.budget.scratch.batch_bytes());
        let empty = || Vec::from_iter(types.iter().copied().map(OwnedColumn::new));
        let no_folds =
            || Vec::from_iter(grouping.aggregates.iter().map(|aggregate| aggregate.2.fold()));
        let mut finalisers = no_folds();
        let (mut keys, mut last, mut pace) = (empty(), None::<Vec<u8>>, session.pacer());
        // The accumulators of the records not yet merged, their groups, and their bytes.
        let (mut parts, mut groups, mut bytes, mut count) =
            (grouping.accumulators(), Vec::new(), 0, 0);
        let merge = |table: &mut Self,
                     parts: &mut Vec<Accumulator>,
                     groups: &mut Vec<u32>,
                     count: usize| {
            table.accumulators.iter_mut().for_each(|accumulator| accumulator.resize(count));
            table.merge_accumulators(
                &std::mem::take(groups),
                &std::mem::replace(parts, grouping.accumulators()),
                |row| row,
            )
        };
        sorter.finish(|record| -> Flow {
            let mut states = record;
            types.iter().for_each(|&kind| OwnedColumn::skip(kind, &mut states));
            let mut key_bytes = &record[..record.len() - states.len()];
            let Some((&tag, mut states)) = states.split_first_chunk() else { return Ok(()) };
            if let Some(place) = usize::from(SortRecordKind::from_be_bytes(tag)).checked_sub(1) {
                finalisers[place]
                    .iter_mut()
                    .try_for_each(|finaliser| finaliser.push_sortable(states))?;
                return pace(1);
            }
            let is_new = last.as_deref() != Some(key_bytes);
            if is_new && count > 0 {
                finalisers.iter_mut().flatten().for_each(Finaliser::finish);
            }
            let is_full = bytes
                + finalisers
                    .iter()
                    .flatten()
                    .map(|finaliser| finaliser.results.bytes())
                    .sum::<usize>()
                > most_bytes;
            if is_full || groups.len() == RECORDS_AT_ONCE {
                merge(&mut self, &mut parts, &mut groups, count)?;
            }
            if is_new && is_full {
                let (keys, accumulators) = (
                    std::mem::replace(&mut keys, empty()),
                    std::mem::replace(&mut self.accumulators, grouping.accumulators()),
                );
                let finalisers = std::mem::replace(&mut finalisers, no_folds());
                grouping.emit(
                    session,
                    &RowBatch::of(&keys, count),
                    &accumulators,
                    &finalisers,
                    sink,
                )?;
                (bytes, count) = (0, 0);
            }
            if is_new {
                key_bytes.clone_into(last.get_or_insert_default());
                keys.iter_mut().for_each(|column| column.take(&mut key_bytes));
                count += 1;
            }
            for (part, finaliser) in parts.iter_mut().zip(&mut finalisers) {
                part.read(&mut states);
                finaliser.iter_mut().for_each(|finaliser| finaliser.expect(part.last_count()));
            }
            groups.push(count as u32 - 1);
            bytes += record.len()
                + parts.len() * Accumulator::BYTES_PER_GROUP
                + size_of::<u64>() * keys.len();
            pace(1)
        })?;
        merge(&mut self, &mut parts, &mut groups, count)?;
        finalisers.iter_mut().flatten().for_each(Finaliser::finish);
        grouping.emit(session, &RowBatch::of(&keys, count), &self.accumulators, &finalisers, sink)
    }

    /// Passes on what is demanded of each group.
    pub fn emit(&self, sink: &RowSink<'_>) -> Flow {
        self.grouping.emit(self.session, &self.keys(), &self.accumulators, &[], sink)
    }
}
