//! The aggregates of a frame that need its values in their order, or each once.
//!
//! A whole partition has been sorted by those values, and is only read. A frame that moves keeps its
//! distinct values in a search tree, and changes that by the rows that enter and leave it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Range;

use quadrille_algebra::{Aggregate, ColumnAggregate};
use quadrille_join::Lease;
use quadrille_value::Vector;

use super::sorted::{PEER, SortedPartitions};
use crate::aggregate::accumulators::{Finaliser, OrderedValue};
use crate::error::Flow;

/// About the bytes of one entry of a search tree, beside its string.
const ENTRY_BYTES: usize = 96;

/// Passes the value of each of some `rows` to `visit`, after the row, unless it is null.
fn each_item(
    (sorted, aggregate): (&SortedPartitions<'_>, &ColumnAggregate),
    rows: Range<usize>,
    mut visit: impl FnMut(usize, OrderedValue<'_>) -> Flow,
) -> Flow {
    for (count, batch) in sorted.batches(rows).enumerate() {
        let values = sorted.values(aggregate.column, batch.clone(), aggregate.kind)?;
        let mut valued = (0..batch.len()).filter(|&place| !values.is_null(place));
        valued
            .try_for_each(|place| visit(batch.start + place, OrderedValue::of(&values, place)))?;
        if count > 0 {
            sorted.session.check()?;
        }
    }
    Ok(())
}

pub struct Holistic<'h> {
    sorted: &'h SortedPartitions<'h>,
    aggregate: &'h ColumnAggregate,
    /// The stretches of the last frame.
    frame: [Range<usize>; 3],
    /// The copies of each value in that, and how many values count.
    copies: BTreeMap<OrderedValue<'static>, u64>,
    len: u64,
    /// For the mode, the same with the commonest first.
    ranking: BTreeSet<(Reverse<u64>, OrderedValue<'static>)>,
    /// For a quantile, the value that was last looked for, and how many are less.
    cursor: Option<(OrderedValue<'static>, u64)>,
    bytes: (usize, Lease),
}

impl<'h> Holistic<'h> {
    pub fn new(sorted: &'h SortedPartitions<'h>, aggregate: &'h ColumnAggregate) -> Self {
        let ((frame, copies, ranking), bytes) =
            (Default::default(), (0, sorted.session.context.memory.lease()));
        Self { sorted, aggregate, frame, copies, len: 0, ranking, cursor: None, bytes }
    }

    /// The result of each of some whole `partitions`.
    pub fn of_partitions(&self, partitions: &[Range<usize>]) -> Flow<Vector> {
        let (source, mut finaliser) =
            ((self.sorted, self.aggregate), Finaliser::new(self.aggregate.clone()));
        let counts = |row: usize| !self.aggregate.is_distinct || self.sorted.breaks()[row] != PEER;
        for rows in partitions {
            each_item(source, rows.clone(), |row, _| {
                finaliser.expect(counts(row).into());
                Ok(())
            })?;
            each_item(source, rows.clone(), |row, item| {
                if counts(row) { finaliser.push(item, 1) } else { Ok(()) }
            })?;
            finaliser.finish();
        }
        Ok(finaliser.results)
    }

    /// The result of each of the next frames, given its rows in each of some `stretches`.
    pub fn of_frames(&mut self, stretches: &[Vec<Range<usize>>]) -> Flow<Vector> {
        let (source, mut finaliser) =
            ((self.sorted, self.aggregate), Finaliser::new(self.aggregate.clone()));
        for place in 0..stretches[0].len() {
            for (stretch, all) in stretches.iter().enumerate() {
                let (new, old) =
                    (&all[place], std::mem::replace(&mut self.frame[stretch], all[place].clone()));
                for (rows, enters) in [
                    (old.start..old.end.min(new.start), false),
                    (old.end.max(new.start)..new.end, true),
                ] {
                    each_item(source, rows, |_, item| {
                        self.change(item.into_owned(), enters);
                        Ok(())
                    })?;
                }
            }
            if self.aggregate.function == Aggregate::Count {
                finaliser.results.push_word(self.len.into());
                continue;
            }
            finaliser.expect(self.len);
            if let Some(places) = finaliser.places() {
                finaliser.select(places.map(|place| self.nth(place)));
            } else if let Some((_, commonest)) = self.ranking.first() {
                finaliser.push(commonest.clone(), 1)?;
            } else {
                self.copies.iter().try_for_each(|(item, &copies)| {
                    finaliser.push(item.clone(), self.weight(copies))
                })?;
            }
            finaliser.finish();
        }
        self.bytes.1.set(self.bytes.0);
        Ok(finaliser.results)
    }

    /// How often a value counts that has so many `copies`.
    fn weight(&self, copies: u64) -> u64 {
        if self.aggregate.is_distinct { copies.min(1) } else { copies }
    }

    /// Notes that one copy of a value `enters` the frame, or else leaves it.
    fn change(&mut self, item: OrderedValue<'static>, enters: bool) {
        let before = self.copies.remove(&item).unwrap_or(0);
        let after = if enters { before + 1 } else { before - 1 };
        let (old, new, bytes) =
            (self.weight(before), self.weight(after), ENTRY_BYTES + item.string().len());
        self.len = self.len + new - old;
        self.bytes.0 =
            self.bytes.0 + bytes * usize::from(after > 0) - bytes * usize::from(before > 0);
        if let Some((_, less)) = self.cursor.as_mut().filter(|cursor| item < cursor.0) {
            *less = *less + new - old;
        }
        if self.aggregate.function == Aggregate::Mode {
            self.ranking.remove(&(Reverse(old), item.clone()));
            self.ranking.extend((new > 0).then(|| (Reverse(new), item.clone())));
        }
        self.copies.extend((after > 0).then_some((item, after)));
    }

    /// The value at a `place` among those that count. It lies near the last that was looked for.
    fn nth(&mut self, place: u64) -> OrderedValue<'static> {
        let first = || self.copies.keys().next().map(|least| (least.clone(), 0));
        let (mut item, mut less) =
            self.cursor.clone().or_else(first).unwrap_or((OrderedValue::Word(0), 0));
        while place < less
            && let Some((earlier, &copies)) = self.copies.range(..&item).next_back()
        {
            (item, less) = (earlier.clone(), less - self.weight(copies));
        }
        let weight =
            |item: &OrderedValue<'static>| self.weight(self.copies.get(item).copied().unwrap_or(0));
        while place >= less + weight(&item)
            && let Some((later, _)) = self.copies.range((Excluded(&item), Unbounded)).next()
        {
            (less, item) = (less + weight(&item), later.clone());
        }
        self.cursor.insert((item, less)).0.clone()
    }
}
