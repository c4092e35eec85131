//! Where each row stands in its partition, and which rows are in its frame.

use std::ops::Range;

use quadrille_algebra::{
    Exclusion, Frame, FrameBound, QueryError, RowStep, SortKey, WindowInteger,
};
use quadrille_value::{Type, Vector};

use super::sorted::{NEW_GROUP, NEW_PARTITION, SortedPartitions};
use crate::error::Flow;

/// Where one row stands.
#[derive(Clone, Default)]
pub struct RowPosition {
    pub row: usize,
    pub partition: Range<usize>,
    pub peers: Range<usize>,
    /// The number of its group of peers in the partition, from 0.
    pub group: usize,
}

/// The position of each row of a batch in its partition.
#[derive(Default)]
pub struct RowPositions {
    pub rows: Range<usize>,
    pub all: Vec<RowPosition>,
}

impl RowPositions {
    /// Moves on to the next `rows`.
    pub fn advance(&mut self, sorted: &SortedPartitions<'_>, rows: Range<usize>) {
        let mut place = self.all.pop().unwrap_or_default();
        self.all.clear();
        self.all.extend(rows.clone().map(|row| {
            if row == place.peers.end {
                (place.peers, place.group) =
                    (row..sorted.next_break(row, NEW_GROUP), place.group + 1);
            }
            if row == place.partition.end {
                (place.partition, place.group) = (row..sorted.next_break(row, NEW_PARTITION), 0);
            }
            RowPosition { row, ..place.clone() }
        }));
        self.rows = rows;
    }

    /// The value of a `number` in each row.
    pub fn numbers(
        &self,
        sorted: &SortedPartitions<'_>,
        number: WindowInteger,
    ) -> Flow<Vec<Option<i64>>> {
        let values = match number {
            WindowInteger::Fixed(number) => return Ok(vec![Some(number); self.all.len()]),
            WindowInteger::Column(column) => {
                sorted.values(column, self.rows.clone(), Type::Int.into())?
            }
        };
        Ok((0..self.all.len())
            .map(|row| (!values.is_null(row)).then(|| values.word(row) as i64))
            .collect())
    }
}

/// Finds one bound of the frame of each row, and so never moves back.
#[derive(Default)]
struct BoundFinder {
    row: usize,
    /// The number of the group of peers that starts there.
    group: usize,
    /// The keys of some rows, and the first of those.
    keys: (Vector, usize),
}

/// The frames of one function.
pub struct Frames<'f> {
    sorted: &'f SortedPartitions<'f>,
    order: &'f [SortKey],
    frame: Frame,
    place: &'f quadrille_algebra::SourceRange,
    cursors: [BoundFinder; 2],
}

impl<'f> Frames<'f> {
    /// Those of a function that is written at this `place`.
    pub fn new(
        sorted: &'f SortedPartitions<'f>,
        order: &'f [SortKey],
        frame: Frame,
        place: &'f quadrille_algebra::SourceRange,
    ) -> Self {
        Self { sorted, order, frame, place, cursors: Default::default() }
    }

    /// How many stretches of rows a frame has.
    pub fn stretches(&self) -> usize {
        match self.frame.exclusion {
            Exclusion::Nothing => 1,
            Exclusion::CurrentRow | Exclusion::Group => 2,
            Exclusion::Ties => 3,
        }
    }

    /// For each of those, its rows in the frame of each of the next `places`. Neither end of one moves back.
    pub fn next(&mut self, places: &RowPositions) -> Flow<Vec<Vec<Range<usize>>>> {
        let (starts, ends) = (self.bounds(places, false)?, self.bounds(places, true)?);
        let frames = || starts.iter().zip(&ends).map(|(&start, &end)| start..end.max(start));
        let within = |part: fn(&RowPosition) -> Range<usize>| {
            let clamp = |(frame, place): (Range<usize>, _)| {
                part(place).start.clamp(frame.start, frame.end)
                    ..part(place).end.clamp(frame.start, frame.end)
            };
            frames().zip(&places.all).map(clamp).collect()
        };
        let [earlier, later] = [
            |place: &RowPosition| 0..place.peers.start,
            |place: &RowPosition| place.peers.end..usize::MAX,
        ];
        Ok(match self.frame.exclusion {
            Exclusion::Nothing => vec![frames().collect()],
            Exclusion::CurrentRow => {
                vec![within(|place| 0..place.row), within(|place| place.row + 1..usize::MAX)]
            }
            Exclusion::Group => vec![within(earlier), within(later)],
            Exclusion::Ties => {
                vec![within(earlier), within(|place| place.row..place.row + 1), within(later)]
            }
        })
    }

    /// The first row of each frame; or, if it `is_end`, the row after the last.
    fn bounds(&mut self, places: &RowPositions, is_end: bool) -> Flow<Vec<usize>> {
        let (sorted, all, past) = (self.sorted, places.all.iter(), usize::from(is_end));
        let moved = |RowStep { count, backwards }: RowStep| {
            let Some(count @ 0..) = places.numbers(sorted, count)?[0] else {
                let problem = "the distance of a frame's bound cannot be negative or null";
                return Flow::Err(QueryError::at(self.place, problem).into());
            };
            let distance = if backwards { -count } else { count } as isize;
            Ok(move |from: usize| (from + past).saturating_add_signed(distance))
        };
        let side = |range: &Range<usize>| if is_end { range.end } else { range.start };
        let cursor = &mut self.cursors[past];
        match self.frame.bounds[past] {
            FrameBound::Unbounded => Ok(all.map(|place| side(&place.partition)).collect()),
            FrameBound::Groups(RowStep::NONE) => Ok(all.map(|place| side(&place.peers)).collect()),
            FrameBound::Rows(step) => {
                let moved = moved(step)?;
                Ok(all
                    .map(|place| moved(place.row).clamp(place.partition.start, place.partition.end))
                    .collect())
            }
            FrameBound::Groups(step) => {
                let moved = moved(step)?;
                let bound = |RowPosition { row, partition, group, .. }: &RowPosition| {
                    if *row == partition.start {
                        (cursor.row, cursor.group) = (*row, 0);
                    }
                    while cursor.group < moved(*group) && cursor.row < partition.end {
                        (cursor.row, cursor.group) =
                            (sorted.next_break(cursor.row, NEW_GROUP), cursor.group + 1);
                    }
                    cursor.row
                };
                Ok(all.map(bound).collect())
            }
            FrameBound::Range { key, limit, kind } => {
                let (limits, SortKey { descending, nulls_first, .. }) =
                    (sorted.values(limit, places.rows.clone(), kind)?, self.order[0]);
                let rank = |values: &Vector, row: usize| {
                    (
                        values.is_null(row) != nulls_first,
                        if descending { !values.word(row) } else { values.word(row) },
                    )
                };
                let bound = |(place, RowPosition { partition, .. }): (usize, &RowPosition)| {
                    cursor.row = cursor.row.max(partition.start);
                    while cursor.row < partition.end {
                        if cursor.row >= cursor.keys.1 + cursor.keys.0.len() {
                            let rows =
                                cursor.row..sorted.len().min(cursor.row + sorted.batch_rows(1));
                            cursor.keys = (sorted.values(key, rows, kind)?, cursor.row);
                        }
                        let order = rank(&cursor.keys.0, cursor.row - cursor.keys.1)
                            .cmp(&rank(&limits, place));
                        if order.is_gt() || order.is_eq() && !is_end {
                            break;
                        }
                        cursor.row += 1;
                    }
                    Ok(cursor.row)
                };
                all.enumerate().map(bound).collect()
            }
        }
    }
}
