//! An array over a box of small integers, with the number of the row in each cell.

use std::ops::RangeInclusive;

use quadrille_format::Span;
use quadrille_kernel::Kernel;

use crate::rows::{Data, Rows};

/// A side that must grow gets this many eighths of its length to spare: the first that fits.
const SPARE_EIGHTHS: [i128; 3] = [8, 1, 0];
/// Stands for the cell of a row outside the box.
const OUTSIDE: u32 = u32::MAX;

pub struct Grid {
    /// The places of the columns that it is over, and whether there are no others.
    places: Vec<usize>,
    is_whole: bool,
    /// The least word and the length of the side of each of those.
    sides: Vec<(i64, u32)>,
    /// 0, or one more than the number of a row.
    cells: Vec<u32>,
}

/// The least and the greatest word of a column; `None` unless all are words of 64 bits.
#[inline(always)]
fn bounds(data: Data<'_>, rows: usize) -> Option<RangeInclusive<i64>> {
    Some(match data {
        _ if rows == 0 => RangeInclusive::new(i64::MAX, i64::MIN),
        Data::Codes(codes) => {
            let Span { min, max } = Span::around(&codes[..rows]);
            min.0.into()..=max.0.into()
        }
        Data::Values(values) => {
            let words = &values.narrow_words()?[..rows];
            *words.iter().min()?..=*words.iter().max()?
        }
    })
}

impl Grid {
    /// The grid of no row.
    pub fn empty(width: usize) -> Self {
        Self {
            places: (0..width).collect(),
            is_whole: true,
            sides: vec![(0, 0); width],
            cells: vec![0],
        }
    }

    /// The one column that it is over, unless it is over all, so that rows in one cell are equal.
    pub fn only_column(&self) -> Option<usize> {
        self.places.first().copied().filter(|_| !self.is_whole)
    }

    /// The grid of some `known` rows, over the columns at some `places`, that has room for `more`.
    /// `None` if it needs over `most` cells, or two of the known rows would share one.
    pub fn around(
        kernel: Kernel,
        (old, places): (Option<&Self>, &[usize]),
        (known, more): (&Rows<'_>, &Rows<'_>),
        most: usize,
    ) -> Option<Self> {
        let (old, mut needed) = (old.filter(|own| own.places == places), Vec::new());
        for (own, other) in places.iter().map(|&own| (known.columns[own], more.columns[own])) {
            let [own, other] =
                [bounds(other, more.len)?, bounds(own, known.len)?].map(RangeInclusive::into_inner);
            needed.push([own.0.min(other.0), own.1.max(other.1)].map(i128::from));
        }
        let sides_with = |eighths: i128| {
            let side = |(place, &[mut least, mut greatest]): (usize, &[i128; 2])| {
                if let Some(&(first, len @ 1..)) = old.map(|own| &own.sides[place]) {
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
                Some((least as i64, u32::try_from(greatest.min(ceiling.into()) - least + 1).ok()?))
            };
            let sides: Vec<_> = needed.iter().enumerate().map(side).collect::<Option<_>>()?;
            let cells =
                sides.iter().try_fold(1usize, |all, side| all.checked_mul(side.1 as usize))?;
            (cells <= most).then(|| Self {
                places: places.into(),
                is_whole: places.len() == more.columns.len(),
                sides,
                cells: vec![0; cells],
            })
        };
        // Without room to spare, a large grid could be made anew for each batch.
        let spares = &SPARE_EIGHTHS[..if known.len > more.len { 2 } else { 3 }];
        let mut grid = spares.iter().copied().find_map(sides_with)?;
        for (number, cell) in (1..).zip(grid.cells_of(kernel, &known.columns, known.len)) {
            (std::mem::replace(&mut grid.cells[cell as usize], number) == 0).then_some(())?;
        }
        Some(grid)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    /// The cell of each of this many `rows`.
    pub fn cells_of(&self, kernel: Kernel, columns: &[Data<'_>], rows: usize) -> Vec<u32> {
        let (mut cells, mut outside) = (vec![0u32; rows], vec![0u32; rows]);
        kernel.tuned(
            #[inline(always)]
            || {
                for (&(least, len), data) in
                    self.sides.iter().zip(self.places.iter().map(|&own| columns[own]))
                {
                    let all = cells.iter_mut().zip(&mut outside);
                    let place =
                        |(cell, outside): (&mut u32, &mut u32), distance: u32, is_inside: bool| {
                            *cell = cell.wrapping_mul(len).wrapping_add(distance);
                            *outside |= if is_inside { 0 } else { OUTSIDE };
                        };
                    match data {
                        Data::Codes(codes) => {
                            for (own, code) in all.zip(codes) {
                                let distance = code.0.wrapping_sub(least as u32);
                                place(own, distance, distance < len);
                            }
                        }
                        Data::Values(values) if let Some(words) = values.narrow_words() => {
                            for (own, word) in all.zip(words) {
                                let distance = word.wrapping_sub(least) as u64;
                                place(own, distance as u32, distance < len.into());
                            }
                        }
                        Data::Values(values) => {
                            for (row, own) in all.enumerate() {
                                let distance =
                                    u32::try_from(values.word(row).saturating_sub(least.into()))
                                        .unwrap_or(len);
                                place(own, distance, distance < len && !values.is_null(row));
                            }
                        }
                    }
                }
                for (cell, outside) in cells.iter_mut().zip(&outside) {
                    *cell |= outside;
                }
            },
        );
        cells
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
            let own = &mut self.cells[*cell as usize];
            fresh[len as usize - known] = place;
            len += u32::from(*own == 0);
            *own = std::hint::select_unpredictable(*own == 0, len, *own);
            *cell = *own - 1;
        }
        fresh.truncate(len as usize - known);
        Some(fresh)
    }

    /// The number of the row in each of some `cells`, or [`ABSENT`](super::ABSENT).
    pub fn find(&self, mut cells: Vec<u32>) -> Vec<u32> {
        cells
            .iter_mut()
            .for_each(|own| *own = self.cells.get(*own as usize).unwrap_or(&0).wrapping_sub(1));
        cells
    }
}
