//! A directly indexed array over a box of small integers, with the number of the row in each cell.

use std::ops::RangeInclusive;

use quadrille_format::Span;
use quadrille_kernel::Kernel;

use crate::rows::{ColumnSlice, RowBatch};

/// A side that must grow gets this many eighths of its length to spare: the first that fits.
const SPARE_EIGHTHS: [i128; 3] = [8, 1, 0];
/// A column that has no more than one in this many of the codes between its bounds is sparse.
const SPARSE: usize = 2;
/// Stands for the cell of a row outside the box.
const OUTSIDE: u32 = u32::MAX;

pub struct DirectIndex {
    /// The places of the columns that it is over, and whether there are no others.
    places: Vec<usize>,
    is_whole: bool,
    sides: Vec<Axis>,
    /// 0, or one more than the number of a row.
    cells: Vec<u32>,
}

/// The words that one column may have. Null, if it may have that, stands after them.
#[derive(Clone, Default)]
struct Axis {
    least: i64,
    len: u32,
    has_null: bool,
    /// Unless it is empty, the side has only some of the codes from the least on. This has their places, and `len` for the others.
    ranks: Vec<u32>,
}

impl Axis {
    /// The side of just the codes of some `columns`, if those are few of all from the `least` to the `greatest`.
    fn ranked(
        columns: [(ColumnSlice<'_>, usize); 2],
        [least, greatest]: [i128; 2],
        most: usize,
    ) -> Option<Self> {
        let [(ColumnSlice::Codes(known), _), (ColumnSlice::Codes(more), rows)] = columns else {
            return None;
        };
        let span = usize::try_from(greatest - least + 1).ok().filter(|&span| span <= most)?;
        let mut ranks = vec![0; span];
        known
            .iter()
            .chain(&more[..rows])
            .for_each(|code| ranks[(code.0 - least as u32) as usize] = 1);
        let (len, mut next) = (ranks.iter().sum::<u32>(), 0..);
        ranks
            .iter_mut()
            .for_each(|rank| *rank = if *rank == 0 { len } else { next.next().unwrap_or(len) });
        (SPARSE * len as usize <= span).then_some(Self {
            least: least as i64,
            len,
            has_null: false,
            ranks,
        })
    }

    fn cells(&self) -> u32 {
        self.len + u32::from(self.has_null)
    }
}

fn has_nulls(data: ColumnSlice<'_>) -> bool {
    matches!(data, ColumnSlice::Values(values) if values.has_nulls())
}

/// The least and the greatest word of a column; `None` unless all are null or words of 64 bits.
#[inline(always)]
fn bounds(data: ColumnSlice<'_>, rows: usize) -> Option<RangeInclusive<i64>> {
    Some(match data {
        _ if rows == 0 => RangeInclusive::new(i64::MAX, i64::MIN),
        ColumnSlice::Codes(codes) => {
            let Span { min, max } = Span::around(&codes[..rows]);
            min.0.into()..=max.0.into()
        }
        ColumnSlice::Values(values) => {
            let words = values.words_or_zeros()?[..rows].iter().enumerate();
            let valued = words.filter(|&(row, _)| !values.is_null(row));
            let (least, greatest) = valued
                .fold((i64::MAX, i64::MIN), |(least, greatest), (_, &word)| {
                    (least.min(word), greatest.max(word))
                });
            least..=greatest
        }
    })
}

impl DirectIndex {
    /// The array of no row.
    pub fn empty(width: usize) -> Self {
        Self {
            places: (0..width).collect(),
            is_whole: true,
            sides: vec![Axis::default(); width],
            cells: vec![0],
        }
    }

    /// The one column that it is over, unless it is over all, so that rows in one cell are equal.
    pub fn only_column(&self) -> Option<usize> {
        self.places.first().copied().filter(|_| !self.is_whole)
    }

    /// The array of some `known` rows, over the columns at some `places`, that has room for `more`.
    /// `None` if it needs over `most` cells, or two of the known rows would share one.
    pub fn around(
        kernel: Kernel,
        old: Option<&Self>,
        places: &[usize],
        known: &RowBatch<'_>,
        more: &RowBatch<'_>,
        most: usize,
    ) -> Option<Self> {
        let (old, mut needed) = (old.filter(|direct| direct.places == places), Vec::new());
        for (known_data, more_data) in
            places.iter().map(|&place| (known.columns[place], more.columns[place]))
        {
            let [more_range, known_range] =
                [bounds(more_data, more.len)?, bounds(known_data, known.len)?]
                    .map(RangeInclusive::into_inner);
            needed.push(
                [more_range.0.min(known_range.0), more_range.1.max(known_range.1)].map(i128::from),
            );
        }
        let sides_with = |eighths: i128, ranked: &[Option<Axis>]| {
            let side = |(place, &[mut least, mut greatest]): (usize, &[i128; 2])| {
                if let Some(Some(side)) = ranked.get(place) {
                    return Some(side.clone());
                }
                if let Some(&Axis { least: first, len: len @ 1.., .. }) =
                    old.map(|direct| &direct.sides[place]).filter(|side| side.ranks.is_empty())
                {
                    let (first, last) =
                        (i128::from(first), i128::from(first) + i128::from(len) - 1);
                    let spare = (greatest - least + 1) * eighths / 8;
                    least = if least < first { least - spare } else { first };
                    greatest = if greatest > last { greatest + spare } else { last };
                }
                let is_codes = more.columns[places[place]].kind().is_none();
                let (floor, ceiling) =
                    if is_codes { (0, u32::MAX.into()) } else { (i64::MIN, i64::MAX) };
                let least = least.max(floor.into());
                let len = u32::try_from(greatest.min(ceiling.into()) - least + 1)
                    .ok()
                    .filter(|&len| len < OUTSIDE)?;
                let has_null =
                    [known, more].iter().any(|rows| has_nulls(rows.columns[places[place]]));
                Some(Axis { least: least as i64, len, has_null, ranks: Vec::new() })
            };
            let sides: Vec<_> = needed.iter().enumerate().map(side).collect::<Option<_>>()?;
            let cells = sides
                .iter()
                .try_fold(1usize, |all, side| all.checked_mul(side.cells() as usize))?;
            (cells <= most).then(|| Self {
                places: places.into(),
                is_whole: places.len() == more.columns.len(),
                sides,
                cells: vec![0; cells],
            })
        };
        // Without room to spare, a large array could be made anew for each batch.
        let spares = &SPARE_EIGHTHS[..if known.len > more.len { 2 } else { 3 }];
        let with_ranks =
            |ranked: &[_]| spares.iter().find_map(|&eighths| sides_with(eighths, ranked));
        let rank = |(&place, &bounds): (&usize, _)| {
            Axis::ranked(
                [known, more].map(|rows| (rows.columns[place], rows.len)),
                bounds,
                most / places.len(),
            )
        };
        // Ranks leave no room for a new code, so an array that is outgrown gets none.
        let may_rank = places.len() > 1 && (old.is_none() || known.len <= more.len);
        let mut direct = with_ranks(&[]).or_else(|| {
            with_ranks(&may_rank.then(|| Vec::from_iter(places.iter().zip(&needed).map(rank)))?)
        })?;
        for (number, cell) in (1..).zip(direct.cells_of(kernel, &known.columns, known.len)) {
            (std::mem::replace(&mut direct.cells[cell as usize], number) == 0).then_some(())?;
        }
        Some(direct)
    }

    pub fn bytes(&self) -> usize {
        size_of::<u32>()
            * self.sides.iter().fold(self.cells.len(), |all, side| all + side.ranks.len())
    }

    /// The cell of each of this many `rows`.
    pub fn cells_of(&self, kernel: Kernel, columns: &[ColumnSlice<'_>], rows: usize) -> Vec<u32> {
        let (mut cells, mut outside) = (vec![0u32; rows], vec![0u32; rows]);
        kernel.tuned(
            #[inline(always)]
            || {
                for (side @ &Axis { least, len, has_null, ref ranks }, data) in
                    self.sides.iter().zip(self.places.iter().map(|&place| columns[place]))
                {
                    let (all, stride) = (cells.iter_mut().zip(&mut outside), side.cells());
                    // No lane's store may depend on a test, since masked stores are slow on some processors.
                    let place =
                        |(cell, outside): (&mut u32, &mut u32), distance: u32, excess: u32| {
                            *cell = cell.wrapping_mul(stride).wrapping_add(distance);
                            *outside |= excess;
                        };
                    match data {
                        ColumnSlice::Codes(codes) if !ranks.is_empty() => {
                            for (target, code) in all.zip(codes) {
                                let rank = *ranks
                                    .get(code.0.wrapping_sub(least as u32) as usize)
                                    .unwrap_or(&len);
                                place(target, rank, u32::from(rank == len));
                            }
                        }
                        ColumnSlice::Codes(codes) => {
                            for (target, code) in all.zip(codes) {
                                let distance = code.0.wrapping_sub(least as u32);
                                place(
                                    target,
                                    distance,
                                    distance.saturating_add(1).saturating_sub(len),
                                );
                            }
                        }
                        ColumnSlice::Values(values)
                            if let Some(words) = values.words_or_zeros() =>
                        {
                            let mut all = all.zip(words);
                            for (&is_null, (target, word)) in values.nulls().iter().zip(&mut all) {
                                let distance = word.wrapping_sub(least) as u64;
                                let is_inside =
                                    if is_null { has_null } else { distance < len.into() };
                                place(
                                    target,
                                    if is_null { len } else { distance as u32 },
                                    u32::from(!is_inside),
                                );
                            }
                            for (target, word) in all {
                                let distance = word.wrapping_sub(least) as u64;
                                place(target, distance as u32, u32::from(distance >= len.into()));
                            }
                        }
                        ColumnSlice::Values(values) => {
                            for (row, target) in all.enumerate() {
                                let distance =
                                    u32::try_from(values.word(row).saturating_sub(least.into()))
                                        .unwrap_or(len);
                                match values.is_null(row) {
                                    true => place(target, len, u32::from(!has_null)),
                                    false => place(target, distance, u32::from(distance >= len)),
                                }
                            }
                        }
                    }
                }
                let mark =
                    |(cell, excess): (&u32, &u32)| if *excess == 0 { *cell } else { OUTSIDE };
                cells.iter().zip(&outside).map(mark).collect()
            },
        )
    }

    /// Replaces each of some `cells` with the number of its row, where `known` rows have numbers so
    /// far. Returns the places of the new ones; `None`, and does nothing, if any is outside.
    pub fn number(&mut self, cells: &mut [u32], known: usize) -> Option<Vec<usize>> {
        if cells.contains(&OUTSIDE) {
            return None;
        }
        let (mut fresh, mut rest) = (Vec::new(), cells);
        let (all, mut len) = (rest.len(), known as u32);
        // While rows are known, a branch predicts that. After the first new one there is none.
        while let [cell, ..] = rest
            && let number @ 1.. = self.cells[*cell as usize]
        {
            *cell = number - 1;
            rest = &mut rest[1..];
        }
        fresh.resize(rest.len(), 0);
        for (place, cell) in (all - rest.len()..).zip(rest) {
            let entry = &mut self.cells[*cell as usize];
            fresh[len as usize - known] = place;
            len += u32::from(*entry == 0);
            *entry = std::hint::select_unpredictable(*entry == 0, len, *entry);
            *cell = *entry - 1;
        }
        fresh.truncate(len as usize - known);
        Some(fresh)
    }

    /// The number of the row in each of some `cells`, or [`ABSENT`](super::ABSENT).
    pub fn find(&self, mut cells: Vec<u32>) -> Vec<u32> {
        cells
            .iter_mut()
            .for_each(|cell| *cell = self.cells.get(*cell as usize).unwrap_or(&0).wrapping_sub(1));
        cells
    }
}
