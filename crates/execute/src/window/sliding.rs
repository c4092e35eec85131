//! Aggregates of frames that slide along the rows, in constant time for each row however long they are.
//!
//! Frames that follow each other share a *pivot*, a place that lies in all of them. Each is then a suffix
//! of the rows before the pivot and a prefix of those after it. The suffixes are one running aggregate,
//! found backwards, and the prefixes another. A frame that starts past the pivot makes its end the next.
//! So each row is added twice, and nothing is ever subtracted.

use std::ops::Range;

use super::sorted::{PEER, SortedPartitions};
use crate::aggregate::accumulators::{Accumulator, GroupAssignment};
use crate::error::Flow;
use crate::rows::RowBatch;

/// A suffix is kept for one row in this many, or in more if there is no room for that.
const MIN_SPACING: usize = 1 << 10;

/// What is aggregated.
pub struct FrameInput<'s> {
    pub sorted: &'s SortedPartitions<'s>,
    /// Rows are counted without one.
    pub column: Option<usize>,
    /// Whether peers count only once.
    pub is_distinct: bool,
    /// An accumulator of no group.
    pub empty: Accumulator,
}

impl FrameInput<'_> {
    /// An accumulator of so many `groups`, with each of some `stretches` of rows in its group.
    fn aggregate(
        &self,
        groups: usize,
        stretches: impl Iterator<Item = (Range<usize>, usize)>,
    ) -> Flow<Accumulator> {
        let (Self { sorted, column, is_distinct, .. }, mut accumulator) =
            (self, self.empty.clone());
        accumulator.resize(groups);
        let mut add = |rows: &mut Vec<usize>, members: &mut Vec<u32>| {
            let data = column.map(|column| sorted.gather(column, rows.iter().copied()));
            let batch = GroupAssignment::new(members, &RowBatch::of(&[], rows.len()), groups);
            accumulator.add(sorted.session, &batch, data.as_ref().map(|data| data.data()))?;
            rows.clear();
            members.clear();
            sorted.session.check()
        };
        let (most, breaks) = (sorted.batch_rows(1), sorted.breaks());
        let (mut rows, mut members) = (Vec::new(), Vec::new());
        for (stretch, group) in stretches {
            for row in stretch.filter(|&row| !is_distinct || breaks[row] != PEER) {
                rows.push(row);
                members.push(group as u32);
                if rows.len() == most {
                    add(&mut rows, &mut members)?;
                }
            }
        }
        if !rows.is_empty() {
            add(&mut rows, &mut members)?;
        }
        Ok(accumulator)
    }
}

#[derive(Default)]
pub struct Slider {
    pivot: usize,
    /// The end of the last frame, and the aggregate of the rows from the pivot to there.
    end: usize,
    prefix: Option<Accumulator>,
    /// The aggregates of ever longer suffixes, if a long one has been needed.
    suffixes: Option<Accumulator>,
}

impl Slider {
    /// An accumulator whose first groups are the next `frames`, of which there is at least one.
    pub fn slide(&mut self, source: &FrameInput<'_>, frames: &[Range<usize>]) -> Flow<Accumulator> {
        let (session, count) = (source.sorted.session, frames.len());
        // The first groups have the suffixes, and the others the prefixes. At first each has only the rows
        // that its neighbour lacks.
        let (mut suffixes, mut prefixes) =
            (Vec::<Range<usize>>::with_capacity(count), Vec::with_capacity(count));
        let mut sharing = Vec::with_capacity(count);
        let earlier = self.prefix.take().filter(|_| frames[0].start <= self.pivot);
        for (place, frame) in frames.iter().enumerate() {
            if frame.start > self.pivot {
                (self.pivot, self.end, self.suffixes) = (frame.end, frame.end, None);
            } else if let Some(last) = suffixes.last_mut() {
                last.end = frame.start;
                sharing.push(place);
            }
            suffixes.push(frame.start..self.pivot);
            prefixes.push(std::mem::replace(&mut self.end, frame.end)..frame.end);
        }

        // The last suffix may be long, and would be read again for every batch.
        let room = session.budget.stage / 8 / session.budget.threads / Accumulator::BYTES_PER_GROUP;
        let spacing = MIN_SPACING.max(source.sorted.len() / room.max(MIN_SPACING));
        let kept = suffixes[count - 1].len() / spacing;
        suffixes[count - 1].end -= kept * spacing;
        if kept > 0 && self.suffixes.is_none() {
            let stretch = |group: usize| {
                (self.pivot - (group + 1) * spacing..self.pivot - group * spacing, group)
            };
            let mut all = source.aggregate(kept, (0..kept).map(stretch))?;
            all.carry(
                &session.dictionary,
                &Vec::from_iter((1..kept).map(|group| (group, group - 1))),
            )?;
            self.suffixes = Some(all);
        }

        let mut parts =
            source.aggregate(2 * count, suffixes.into_iter().chain(prefixes).zip(0..))?;
        if let Some(all) = self.suffixes.as_ref().filter(|_| kept > 0) {
            parts.merge(&session.dictionary, &[count as u32 - 1], all, |_| kept - 1, &[])?;
        }
        if let Some(earlier) = earlier {
            parts.merge(&session.dictionary, &[count as u32], &earlier, |_| 0, &[])?;
        }
        let backwards = sharing.iter().rev().map(|&place| (place - 1, place));
        let forwards = sharing.iter().map(|&place| (count + place, count + place - 1));
        let both = (0..count).map(|place| (place, count + place));
        parts.carry(&session.dictionary, &Vec::from_iter(backwards.chain(forwards).chain(both)))?;
        let prefix = self.prefix.insert(source.aggregate(1, std::iter::empty())?);
        prefix.merge(&session.dictionary, &[0], &parts, |_| 2 * count - 1, &[])?;
        Ok(parts)
    }
}
