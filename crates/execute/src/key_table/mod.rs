//! Distinct rows, each held once and numbered from 0: the table behind aggregation, duplicate
//! elimination and hash joins.
//!
//! Codes are dense, and so are most dates and small numbers. While the keys are dense between their
//! minimum and maximum, a `direct_index` finds a row by its place in an array. One column is enough
//! for that, as long as rows that agree on it are equal. Other rows get a `hash_index`.

pub mod band;
mod direct_index;
mod hash_index;
pub mod join_table;

use std::ops::Range;

use quadrille_kernel::Kernel;
use quadrille_value::Kind;

use self::direct_index::DirectIndex;
pub use self::hash_index::Threads;
use self::hash_index::{HashIndex, are_equal};
use crate::error::Flow;
use crate::rows::{ColumnSlice, OwnedColumn, RowBatch};

/// The number of a row that a table lacks.
pub const ABSENT: u32 = u32::MAX;

/// An array may have this many cells for each row that has been looked up in it, so that clearing them
/// costs little.
const CELLS_PER_LOOKUP: usize = 64;
/// And it may have this many, and so many more for each distinct row.
const FREE_CELLS: usize = 1 << 18;
const CELLS_PER_ROW: usize = 32;

pub struct KeyTable {
    kernel: Kernel,
    columns: Vec<OwnedColumn>,
    len: usize,
    index: KeyIndex,
    most_cells: usize,
    /// The rows that have been numbered, and how many that must be before an array is tried again.
    lookups: usize,
    next_try: usize,
    /// The columns that two rows have been seen to agree on.
    clashed: Vec<usize>,
}

enum KeyIndex {
    Direct(DirectIndex),
    Hashed(HashIndex),
}

impl KeyTable {
    /// The most bytes that a table may be allowed to hold. Its rows can then be numbered.
    pub const MAX_BYTES: usize = 1 << 33;

    /// An empty table, for columns with values of these types or else with codes. It is meant to
    /// stay within this many bytes of `room`.
    pub fn new(kernel: Kernel, types: &[Option<Kind>], room: usize) -> Self {
        Self {
            kernel,
            columns: types.iter().copied().map(OwnedColumn::new).collect(),
            len: 0,
            index: KeyIndex::Direct(DirectIndex::empty(types.len())),
            most_cells: room.min(Self::MAX_BYTES) / 2 / size_of::<u32>(),
            lookups: 0,
            next_try: 0,
            clashed: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it is a hash table, and no array.
    pub fn is_hashed(&self) -> bool {
        matches!(self.index, KeyIndex::Hashed(_))
    }

    /// The number of its columns.
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Adds this many `rows` to a hash table without looking whether it has them, and returns their numbers. Only
    /// more such rows may follow, and none is found before the table is [finished](Self::finish).
    pub fn append(&mut self, columns: &[ColumnSlice<'_>], rows: usize) -> Range<u32> {
        self.columns
            .iter_mut()
            .zip(columns)
            .for_each(|(column, &data)| column.extend(data, 0..rows));
        self.len += rows;
        (self.len - rows) as u32..self.len as u32
    }

    /// Makes it ready for about so many `lookups`, which may make an array worth having. Unless each row that was
    /// [appended](Self::append) is found under its number, returns the numbers under which they are.
    pub fn finish(&mut self, lookups: usize, threads: &Threads<'_>) -> Flow<Vec<u32>> {
        self.lookups = self.lookups.saturating_add(lookups);
        if matches!(self.index, KeyIndex::Hashed(_)) && self.len > 0 {
            let empty = Vec::from_iter(
                self.columns.iter().map(|column| OwnedColumn::new(column.data().kind())),
            );
            self.index_anew(&RowBatch::of(&empty, 0).columns, 0);
        }
        match &mut self.index {
            KeyIndex::Hashed(hashed) if hashed.len() < self.len => {
                hashed.index_rest(&self.columns, self.len, threads)
            }
            _ => Ok(Vec::new()),
        }
    }

    /// The bytes held. Its lists may have twice the room that they need.
    pub fn bytes(&self) -> usize {
        let index = match &self.index {
            KeyIndex::Direct(direct) => direct.bytes(),
            KeyIndex::Hashed(hashed) => hashed.bytes(self.len - hashed.len()),
        };
        index + 2 * self.columns.iter().map(OwnedColumn::bytes).sum::<usize>()
    }

    /// Its rows, in the order of their numbers.
    pub fn rows(&self) -> RowBatch<'_> {
        RowBatch::of(&self.columns, self.len)
    }

    /// The number of each of this many `rows`. Those that are new are added, in their order.
    pub fn number(&mut self, columns: &[ColumnSlice<'_>], rows: usize) -> Vec<u32> {
        self.lookups = self.lookups.saturating_add(rows);
        if matches!(self.index, KeyIndex::Hashed(_)) && self.lookups >= self.next_try {
            self.index_anew(columns, rows);
        }
        loop {
            let (mut numbers, direct) = match &mut self.index {
                KeyIndex::Hashed(hashed) => {
                    let numbers = hashed.number(&mut self.columns, columns, rows);
                    self.len = hashed.len();
                    return numbers;
                }
                KeyIndex::Direct(direct) => (direct.cells_of(self.kernel, columns, rows), direct),
            };
            if let Some(fresh) = direct.number(&mut numbers, self.len) {
                let pairs = self.columns.iter_mut().zip(columns);
                pairs.for_each(|(column, &data)| column.extend(data, fresh.iter().copied()));
                let only = direct.only_column();
                if only.is_none_or(|only| !self.agree(only, columns, &numbers).contains(&false)) {
                    self.len += fresh.len();
                    return numbers;
                }
                self.columns.iter_mut().for_each(|column| column.truncate(self.len));
                self.clashed.extend(only);
            }
            self.index_anew(columns, rows);
        }
    }

    /// The number of each of this many `rows`, or [`ABSENT`].
    pub fn find(&self, columns: &[ColumnSlice<'_>], rows: usize) -> Vec<u32> {
        match &self.index {
            KeyIndex::Direct(direct) => {
                let mut numbers = direct.find(direct.cells_of(self.kernel, columns, rows));
                if let Some(only) = direct.only_column() {
                    let verdicts = self.agree(only, columns, &numbers);
                    numbers
                        .iter_mut()
                        .zip(verdicts)
                        .filter(|pair| !pair.1)
                        .for_each(|pair| *pair.0 = ABSENT);
                }
                numbers
            }
            KeyIndex::Hashed(hashed) => hashed.find(&self.columns, columns, rows),
        }
    }

    /// For each row of some `columns`, whether it is the table's row that has its number, given that it is so in
    /// the `only` one that the array is over.
    fn agree(&self, only: usize, columns: &[ColumnSlice<'_>], numbers: &[u32]) -> Vec<bool> {
        let mut verdicts = vec![true; numbers.len()];
        for (_, (known, &data)) in
            self.columns.iter().zip(columns).enumerate().filter(|pair| pair.0 != only)
        {
            let all = verdicts
                .iter_mut()
                .zip(numbers)
                .map(|(verdict, &number)| (verdict, number as usize));
            match (known.data(), data) {
                (ColumnSlice::Codes(known), ColumnSlice::Codes(codes)) => {
                    all.zip(codes).for_each(|((verdict, number), code)| {
                        *verdict &= known.get(number) == Some(code)
                    })
                }
                (ColumnSlice::Values(known), ColumnSlice::Values(values))
                    if let (Some(known), Some(words)) =
                        (known.narrow_words(), values.narrow_words()) =>
                {
                    all.zip(words).for_each(|((verdict, number), word)| {
                        *verdict &= known.get(number) == Some(word)
                    })
                }
                (ColumnSlice::Values(known), ColumnSlice::Values(values)) => {
                    all.enumerate().for_each(|(row, (verdict, number))| {
                        *verdict &= number < known.len() && are_equal(known, number, values, row)
                    });
                }
                _ => {}
            }
        }
        verdicts
    }

    /// Those of this many `rows` that it lacks.
    pub fn lacking(&self, columns: &[ColumnSlice<'_>], rows: usize) -> Vec<usize> {
        self.kernel.positions(&Vec::from_iter(
            self.find(columns, rows).iter().map(|&number| number == ABSENT),
        ))
    }

    /// Adds this many `rows`, and returns those that were new.
    pub fn add(&mut self, columns: &[ColumnSlice<'_>], rows: usize) -> Vec<usize> {
        let (known, mut fresh) = (self.len, Vec::new());
        let numbers = self.number(columns, rows);
        for (row, &number) in
            numbers.iter().enumerate().take(if self.len > known { rows } else { 0 })
        {
            if number as usize == known + fresh.len() {
                fresh.push(row);
            }
        }
        fresh
    }

    /// Makes an array that has room for some more `rows` too, or else hashes from now on.
    #[cold]
    fn index_anew(&mut self, columns: &[ColumnSlice<'_>], rows: usize) {
        let repaid = self.lookups.saturating_add(4).saturating_mul(CELLS_PER_LOOKUP);
        let most = self.most_cells.min(repaid).min(FREE_CELLS + CELLS_PER_ROW * (self.len + rows));
        let more = RowBatch { columns: columns.to_vec(), weights: &[], len: rows };
        let old = if let KeyIndex::Direct(direct) = &self.index { Some(direct) } else { None };
        self.next_try = self.lookups.saturating_mul(2);
        let (known, all) = (self.rows(), Vec::from_iter(0..columns.len()));
        let around =
            |places: &[usize]| DirectIndex::around(self.kernel, old, places, &known, &more, most);
        let alone = || {
            all.chunks(1)
                .filter(|place| all.len() > 1 && !self.clashed.contains(&place[0]))
                .find_map(around)
        };
        if let Some(direct) = around(&all).or_else(alone) {
            self.index = KeyIndex::Direct(direct);
        } else if old.is_some() {
            let empty =
                self.columns.iter().map(|column| OwnedColumn::new(column.data().kind())).collect();
            let (known, mut hashed) =
                (std::mem::replace(&mut self.columns, empty), HashIndex::new(columns));
            hashed.number(&mut self.columns, &RowBatch::of(&known, self.len).columns, self.len);
            self.index = KeyIndex::Hashed(hashed);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use quadrille_format::Code;
    use quadrille_value::{Type, Vector};

    use super::*;

    #[test]
    fn rows_keep_their_numbers_as_the_table_changes_between_a_grid_and_hashes() {
        let mut table = KeyTable::new(Kernel::detect(), &[None, Some(Type::Int.into())], 1 << 20);
        let (mut known, mut value_types) = (HashMap::new(), Vec::new());
        let widths = [3, 5, 900].into_iter().chain([900; 40]).chain([i64::MAX]);
        for (round, width) in (0i64..).zip(widths) {
            let rows: Vec<_> = (0..50)
                .map(|row| {
                    (
                        u32::MAX - row as u32 % 7,
                        -((row * 131 + round) % 977 * (width / 977 + 1) % width),
                    )
                })
                .collect();
            let (codes, mut words) =
                (Vec::from_iter(rows.iter().map(|row| Code(row.0))), Vector::new(Type::Int));
            words.extend_words(rows.iter().map(|row| row.1));
            let columns = [ColumnSlice::Codes(&codes), ColumnSlice::Values(&words)];
            let found =
                Vec::from_iter(rows.iter().map(|row| known.get(row).copied().unwrap_or(ABSENT)));
            assert_eq!(table.find(&columns, rows.len()), found);
            let number = |&row| {
                let next = known.len() as u32;
                *known.entry(row).or_insert(next)
            };
            assert_eq!(table.number(&columns, rows.len()), Vec::from_iter(rows.iter().map(number)));
            value_types.push(matches!(table.index, KeyIndex::Direct(_)));
        }
        value_types.dedup();
        assert_eq!((value_types.first(), value_types.last()), (Some(&true), Some(&false)));
    }

    #[test]
    fn sparse_codes_get_a_grid_and_a_new_one_among_them_gets_its_own_number() {
        let mut table = KeyTable::new(Kernel::detect(), &[None, None], 1 << 24);
        let [firsts, seconds] =
            [10, 7].map(|count| Vec::from_iter((0..70).map(|row| Code(row % count * 900))));
        let numbers =
            table.number(&[ColumnSlice::Codes(&firsts), ColumnSlice::Codes(&seconds)], 70);
        assert!(numbers.into_iter().eq(0..70));
        table.finish(1 << 20, &|_, _| Ok(())).unwrap();
        assert!(!table.is_hashed());
        let columns = [
            ColumnSlice::Codes(&[Code(901), Code(900), Code(9000)]),
            ColumnSlice::Codes(&[Code(900); 3]),
        ];
        assert_eq!(table.find(&columns, 3), [ABSENT, 1, ABSENT]);
        assert_eq!(table.number(&columns, 3), [70, 1, 71]);
    }
}
