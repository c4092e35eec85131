//! One window function, for one batch of rows after another.

use std::io::Write;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_algebra::{
    Measure, QueryError, RowStep, SortKey, WindowFunction, WindowInteger, WindowOperation,
};
use quadrille_value::Vector;
use quadrille_value::value::float_to_word;

use super::frames::{Frames, RowPosition, RowPositions};
use super::holistic::Holistic;
use super::sliding::{FrameInput, Slider};
use super::sorted::{Numbers, SortedPartitions, stream};
use crate::aggregate::accumulators::Accumulator;
use crate::error::Flow;

pub struct WindowEvaluator<'f> {
    sorted: &'f SortedPartitions<'f>,
    function: &'f WindowFunction,
    frames: Frames<'f>,
    /// If it skips nulls, the rows that have a value.
    valued: Option<Numbers>,
    aggregator: Option<Aggregator<'f>>,
    /// For an aggregate, the stretches of the last frame, and its result.
    last: Option<(Vec<Range<usize>>, Vector)>,
}

enum Aggregator<'a> {
    /// With a slider for each stretch of a frame.
    Sliding(FrameInput<'a>, Vec<Slider>),
    Holistic(Holistic<'a>),
}

impl<'f> WindowEvaluator<'f> {
    /// A `function` of some rows that are `sorted` in this `order`.
    pub fn new(
        sorted: &'f SortedPartitions<'f>,
        order: &'f [SortKey],
        function: &'f WindowFunction,
    ) -> Flow<Self> {
        let frames = Frames::new(sorted, order, function.frame, &function.place);
        let (mut valued, mut aggregator) = (None, None);
        match &function.operation {
            &(WindowOperation::Shifted { value, skips_nulls: true, .. }
            | WindowOperation::Nth { value, skips_nulls: true, .. }) => {
                let mut rows = stream(sorted.session);
                for batch in sorted.batches(0..sorted.len()) {
                    let values = sorted.values(value, batch.clone(), function.kind)?;
                    let mut found = batch.clone().filter(|row| !values.is_null(row - batch.start));
                    found.try_for_each(|row| rows.write_all(&row.to_ne_bytes()))?;
                    sorted.session.check()?;
                }
                valued = Some(Numbers::of(rows)?);
            }
            WindowOperation::Aggregate(Measure::Of(aggregate))
                if aggregate.function.is_holistic()
                    || aggregate.is_distinct && !function.frame.is_whole() =>
            {
                aggregator = Some(Aggregator::Holistic(Holistic::new(sorted, aggregate)));
            }
            WindowOperation::Aggregate(measure) => {
                let (aggregate, column) =
                    (measure.aggregate(), measure.aggregate().map(|aggregate| aggregate.column));
                let has_values = |column| sorted.gather(column, 0..0).data().kind().is_some();
                let empty = aggregate.map_or_else(Accumulator::of_rows, |aggregate| {
                    Accumulator::new(aggregate, has_values(aggregate.column))
                });
                let source = FrameInput {
                    sorted,
                    column,
                    is_distinct: aggregate.is_some_and(|aggregate| aggregate.is_distinct),
                    empty,
                };
                aggregator = Some(Aggregator::Sliding(
                    source,
                    (0..frames.stretches()).map(|_| Slider::default()).collect(),
                ));
            }
            _ => {}
        }
        Ok(Self { sorted, function, frames, valued, aggregator, last: None })
    }

    /// Its results at the next `places`.
    pub fn results(&mut self, places: &RowPositions) -> Flow<Vector> {
        let (all, mut out) = (places.all.iter(), Vector::new(self.function.kind));
        let before = |place: &RowPosition, row: usize| (row - place.partition.start) as i64;
        let share = |part: i64, whole: usize| float_to_word(part as f64 / whole.max(1) as f64);
        match self.function.operation {
            WindowOperation::RowNumber => {
                out.extend_words(all.map(|place| before(place, place.row) + 1))
            }
            WindowOperation::CopyNumber => {
                let round = self.sorted.session.recursions.rounds.load(Relaxed);
                out.extend_words(
                    all.map(|place| before(place, place.row) ^ round.reverse_bits() as i64),
                )
            }
            WindowOperation::Rank => {
                out.extend_words(all.map(|place| before(place, place.peers.start) + 1))
            }
            WindowOperation::DenseRank => out.extend_words(all.map(|place| place.group as i64 + 1)),
            WindowOperation::PercentRank => {
                out.extend_words(all.map(|place| {
                    share(before(place, place.peers.start), place.partition.len() - 1)
                }))
            }
            WindowOperation::CumeDist => out.extend_words(
                all.map(|place| share(before(place, place.peers.end), place.partition.len())),
            ),
            WindowOperation::Ntile(parts) => {
                for (place, parts) in all.zip(self.positive(places, parts)?) {
                    let tile = parts.map(|parts| {
                        tile(place.row - place.partition.start, place.partition.len(), parts)
                    });
                    _ = out.push(&tile.map(|tile| tile as i64 + 1).into());
                }
            }
            WindowOperation::Shifted { value, step, default, .. } => {
                let counts = places.numbers(self.sorted, step.count)?;
                let shifted = |(place, count): (&RowPosition, &Option<i64>)| {
                    let count = (*count)?;
                    let backwards = step.backwards != (count < 0);
                    let rows = if backwards {
                        place.partition.start..place.row
                    } else {
                        place.row + 1..place.partition.end
                    };
                    if count == 0 {
                        Some(place.row)
                    } else {
                        self.nth(rows, count.unsigned_abs() as usize, backwards).ok()
                    }
                };
                let rows = Vec::from_iter(all.zip(&counts).map(shifted));
                let defaults = default
                    .map(|column| self.sorted.values(column, places.rows.clone(), out.kind()))
                    .transpose()?;
                return self.pick(value, &rows, |place| {
                    defaults.as_ref().filter(|_| counts[place].is_some())
                });
            }
            WindowOperation::Nth { value, step: RowStep { count, backwards }, .. } => {
                let mut stretches = self.frames.next(places)?;
                if backwards {
                    stretches.reverse();
                }
                let nth = |(place, count): (usize, Option<usize>)| {
                    let search = |found: Result<usize, usize>, all: &Vec<Range<usize>>| {
                        found.or_else(|count| self.nth(all[place].clone(), count, backwards))
                    };
                    stretches.iter().fold(Err(count?), search).ok()
                };
                let rows =
                    Vec::from_iter(self.positive(places, count)?.into_iter().enumerate().map(nth));
                return self.pick(value, &rows, |_| None);
            }
            WindowOperation::Aggregate(_) => return self.aggregate(places),
        }
        Ok(out)
    }

    /// The value of a `number` at each of some `places`, where it must be positive or null.
    fn positive(&self, places: &RowPositions, number: WindowInteger) -> Flow<Vec<Option<usize>>> {
        let numbers = places.numbers(self.sorted, number)?;
        if numbers.iter().flatten().any(|&number| number < 1) {
            let message =
                format!("the count of {} must be at least 1", self.function.operation.name());
            return Err(QueryError::at(&self.function.place, message).into());
        }
        Ok(numbers.into_iter().map(|number| Some(number? as usize)).collect())
    }

    /// The one of some `rows` that has this `count` from 1, or else what is left of the count after them.
    #[inline]
    fn nth(&self, rows: Range<usize>, count: usize, backwards: bool) -> Result<usize, usize> {
        let valued = self.valued.as_ref();
        let [start, end] =
            [rows.start, rows.end].map(|row| valued.map_or(row, |valued| valued.count_below(row)));
        if count > end - start {
            return Err(count - (end - start));
        }
        let place = if backwards { end - count } else { start + count - 1 };
        Ok(valued.map_or(place, |valued| valued.get(place)))
    }

    /// The value of a `column` in each of some `rows`. Where there is no row, it is that of any `defaults`.
    fn pick<'d>(
        &self,
        column: usize,
        rows: &[Option<usize>],
        defaults: impl Fn(usize) -> Option<&'d Vector>,
    ) -> Flow<Vector> {
        let found = Vec::from_iter(rows.iter().flatten().copied());
        let values = self.sorted.values(column, found.iter().copied(), self.function.kind)?;
        let (mut out, mut next) = (Vector::new(values.kind()), 0..);
        out.reserve(rows.len());
        for (place, row) in rows.iter().enumerate() {
            match (row.and_then(|_| next.next()), defaults(place)) {
                (Some(taken), _) => out.push_from(&values, taken),
                (None, Some(defaults)) => out.push_from(defaults, place),
                (None, None) => out.push_null(),
            }
        }
        Ok(out)
    }

    /// Rows that have one frame, as peers often do, share its result.
    fn aggregate(&mut self, places: &RowPositions) -> Flow<Vector> {
        let all = self.frames.next(places)?;
        let (mut stretches, mut picks) =
            (vec![Vec::with_capacity(all[0].len()); all.len()], Vec::with_capacity(all[0].len()));
        let is_known = |frame: &[Range<usize>], place: usize| {
            frame.iter().eq(all.iter().map(|all| &all[place]))
        };
        let known = self.last.as_ref().map_or(0, |last| {
            (0..all[0].len()).take_while(|&place| is_known(&last.0, place)).count()
        });
        for place in known..all[0].len() {
            if place == known || all.iter().any(|all| all[place] != all[place - 1]) {
                stretches
                    .iter_mut()
                    .zip(&all)
                    .for_each(|(distinct, all)| distinct.push(all[place].clone()));
            }
            picks.push(stretches[0].len() - 1);
        }
        let mut out = Vector::new(self.function.kind);
        self.last.iter().for_each(|last| out.extend_from(&last.1, std::iter::repeat_n(0, known)));
        let (count, dictionary) = (stretches[0].len(), &self.sorted.session.dictionary);
        let results = match self.aggregator.as_mut().filter(|_| count > 0) {
            None => return Ok(out),
            Some(Aggregator::Holistic(holistic)) if self.function.frame.is_whole() => {
                holistic.of_partitions(&stretches[0])?
            }
            Some(Aggregator::Holistic(holistic)) => holistic.of_frames(&stretches)?,
            Some(Aggregator::Sliding(source, sliders)) => {
                let mut whole = sliders[0].slide(source, &stretches[0])?;
                for (slider, frames) in sliders.iter_mut().zip(&stretches).skip(1) {
                    whole.merge(
                        dictionary,
                        &Vec::from_iter(0..count as u32),
                        &slider.slide(source, frames)?,
                        |place| place,
                        &[],
                    )?;
                }
                whole.results(dictionary, 0..count)?
            }
        };
        let mut last = Vector::new(results.kind());
        last.push_from(&results, count - 1);
        self.last =
            Some((stretches.iter().map(|frames| frames[count - 1].clone()).collect(), last));
        out.extend_from(&results, picks.into_iter());
        Ok(out)
    }
}

/// The part, from 0, that has this `row` of so many `rows`. The first of the `parts` have one more row.
fn tile(row: usize, rows: usize, parts: usize) -> usize {
    let (size, larger) = (rows / parts, rows % parts);
    if row < larger * (size + 1) { row / (size + 1) } else { (row - larger) / size }
}
