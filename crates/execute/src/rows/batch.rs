//! A batch of rows on its way from one operator to the next, a column at a time.

use std::ops::Range;

use quadrille_format::Code;
use quadrille_join::{Matches, ScratchSize};
use quadrille_value::{Kind, Vector, cells};

use crate::error::Flow;

/// One column of some [`RowBatch`].
#[derive(Clone, Copy)]
pub enum ColumnSlice<'r> {
    Codes(&'r [Code]),
    /// Carried or computed values, which need not have codes. There may be more of them than rows.
    Values(&'r Vector),
}

pub struct RowBatch<'r> {
    pub columns: Vec<ColumnSlice<'r>>,
    /// How often each row comes, or `u64::MAX` after an overflow. Empty if each comes once.
    pub weights: &'r [u64],
    pub len: usize,
}

/// What takes rows. Threads call it at once.
pub type RowSink<'s> = dyn Fn(&RowBatch<'_>) -> Flow + Sync + 's;

impl<'r> From<&Matches<'r>> for RowBatch<'r> {
    fn from(matches: &Matches<'r>) -> Self {
        let columns = matches.columns.iter().map(|codes| ColumnSlice::Codes(codes)).collect();
        Self { columns, weights: matches.weights, len: matches.rows }
    }
}

impl ColumnSlice<'_> {
    /// The type of its values, unless it has codes.
    pub fn kind(self) -> Option<Kind> {
        if let Self::Values(values) = self { Some(values.kind()) } else { None }
    }

    /// Appends one row as bytes, for [`OwnedColumn::take`] to read. Equal rows give equal bytes.
    #[inline(always)]
    pub fn write(self, row: usize, out: &mut Vec<u8>) {
        match self {
            Self::Codes(codes) => out.extend(codes[row].0.to_be_bytes()),
            Self::Values(values) => cells::put(values, row, out),
        }
    }
}

impl<'r> RowBatch<'r> {
    /// The first `len` rows of some columns, once each.
    pub fn of(columns: &'r [OwnedColumn], len: usize) -> Self {
        Self { columns: columns.iter().map(OwnedColumn::data).collect(), weights: &[], len }
    }

    /// A column of rows that have been encoded.
    #[inline]
    pub fn codes(&self, column: usize) -> &'r [Code] {
        match self.columns[column] {
            ColumnSlice::Codes(codes) => codes,
            ColumnSlice::Values(_) => unreachable!("values are encoded before codes are needed"),
        }
    }

    #[inline]
    pub fn weight(&self, row: usize) -> u64 {
        self.weights.get(row).copied().unwrap_or(1)
    }

    /// The weights of some rows.
    pub fn weights_of(&self, rows: &[usize]) -> Vec<u64> {
        if self.weights.is_empty() {
            Vec::new()
        } else {
            rows.iter().map(|&row| self.weights[row]).collect()
        }
    }

    /// How many rows these stand for.
    pub fn total(&self) -> u64 {
        self.weights.iter().copied().reduce(u64::saturating_add).unwrap_or(self.len as u64)
    }

    /// The bytes in the strings that a row has as values.
    #[inline]
    pub fn string_bytes(&self, row: usize) -> usize {
        let bytes = |data: &ColumnSlice<'_>| match data {
            ColumnSlice::Values(values) if values.kind().is_string() => values.string(row).len(),
            _ => 0,
        };
        self.columns.iter().map(bytes).sum()
    }

    /// The same rows without their weights.
    pub fn once_each(&self) -> Self {
        Self { columns: self.columns.clone(), weights: &[], len: self.len }
    }

    /// The same rows with only these columns.
    pub fn project(&self, columns: &[usize]) -> Self {
        Self { columns: columns.iter().map(|&column| self.columns[column]).collect(), ..*self }
    }

    /// The same rows as two: with only so many first `columns`, and with the others.
    pub fn split(&self, columns: usize) -> (Self, Self) {
        let (first, others) = self.columns.split_at(columns);
        (Self { columns: first.to_vec(), ..*self }, Self { columns: others.to_vec(), ..*self })
    }

    /// The same rows, with other values in some columns.
    pub fn with_values<'v>(&'v self, values: &'v [Option<Vector>]) -> RowBatch<'v> {
        let columns = self.columns.iter().zip(values);
        let columns = columns.map(|(&old, new)| new.as_ref().map_or(old, ColumnSlice::Values));
        RowBatch { columns: columns.collect(), ..*self }
    }

    /// Passes some of the rows, which ascend, to `sink`.
    pub fn pass_only(&self, rows: &[usize], sink: impl FnOnce(&RowBatch<'_>) -> Flow) -> Flow {
        if rows.is_empty() || rows.len() == self.len {
            return if rows.is_empty() { Ok(()) } else { sink(self) };
        }
        self.pass_picked(rows, sink)
    }

    /// Passes a copy of some of the rows, in any order, to `sink`.
    pub fn pass_picked(&self, rows: &[usize], sink: impl FnOnce(&RowBatch<'_>) -> Flow) -> Flow {
        let gather = |&data| OwnedColumn::gather(data, rows.iter().copied());
        let columns: Vec<_> = self.columns.iter().map(gather).collect();
        let columns = columns.iter().map(OwnedColumn::data).collect();
        sink(&RowBatch { columns, weights: &self.weights_of(rows), len: rows.len() })
    }

    /// Passes a range of the rows, which is not empty, to `sink`.
    pub fn pass_range(&self, rows: Range<usize>, sink: impl FnOnce(&RowBatch<'_>) -> Flow) -> Flow {
        let copy = |&data: &ColumnSlice<'_>| match data {
            ColumnSlice::Values(values) if rows.start > 0 => {
                let mut slice = Vector::new(values.kind());
                slice.extend_from_range(values, rows.clone());
                Some(slice)
            }
            _ => None,
        };
        let copies: Vec<Option<Vector>> = self.columns.iter().map(copy).collect();
        let mut part = self.with_values(&copies);
        for data in &mut part.columns {
            if let ColumnSlice::Codes(codes) = data {
                *codes = &codes[rows.clone()];
            }
        }
        sink(&RowBatch {
            weights: self.weights.get(rows.clone()).unwrap_or_default(),
            len: rows.len(),
            ..part
        })
    }

    /// Passes a `range` of them to `take` a batch at a time, each with the number of its first row.
    pub fn in_batches(
        &self,
        scratch: ScratchSize,
        Range { mut start, end }: Range<usize>,
        mut take: impl FnMut(&RowBatch<'_>, usize) -> Flow,
    ) -> Flow {
        let has_strings =
            self.columns.iter().any(|column| column.kind().is_some_and(Kind::is_string));
        while start < end {
            let (mut part, mut bytes) =
                (start..end.min(start + scratch.batch_rows(self.columns.len())), 0);
            let is_last = |&row: &usize| {
                bytes += self.string_bytes(row);
                bytes > scratch.batch_bytes()
            };
            part.end = has_strings
                .then(|| part.clone().find(is_last))
                .flatten()
                .map_or(part.end, |last| last + 1);
            self.pass_range(part.clone(), |part_rows| take(part_rows, start))?;
            start = part.end;
        }
        Ok(())
    }

    /// Appends one row and its weight as bytes, for [`RowBuffer::push_bytes`](super::RowBuffer::push_bytes) to read.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        self.columns.iter().for_each(|column| column.write(row, out));
        if self.weight(row) != 1 {
            out.extend(self.weight(row).to_be_bytes());
        }
    }
}

/// A column that owns its rows.
pub enum OwnedColumn {
    Codes(Vec<Code>),
    Values(Vector),
}

impl OwnedColumn {
    /// An empty column for values of this type, or for codes if none is given.
    pub fn new(kind: Option<Kind>) -> Self {
        kind.map_or(Self::Codes(Vec::new()), |kind| Self::Values(Vector::new(kind)))
    }

    /// A copy of some rows of a column.
    pub fn gather(data: ColumnSlice<'_>, rows: impl Iterator<Item = usize>) -> Self {
        let mut gathered = Self::new(data.kind());
        gathered.extend(data, rows);
        gathered
    }

    /// Keeps only the first `rows`.
    pub fn truncate(&mut self, rows: usize) {
        match self {
            Self::Codes(codes) => codes.truncate(rows),
            Self::Values(values) => values.truncate(rows),
        }
    }

    /// The bytes that its rows take.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Codes(codes) => size_of_val(&codes[..]),
            Self::Values(values) => values.bytes(),
        }
    }

    pub fn data(&self) -> ColumnSlice<'_> {
        match self {
            Self::Codes(codes) => ColumnSlice::Codes(codes),
            Self::Values(values) => ColumnSlice::Values(values),
        }
    }

    /// Adds the row that [`ColumnSlice::write`] wrote at the start of `bytes`, and passes over it.
    #[inline]
    pub fn take(&mut self, bytes: &mut &[u8]) {
        match self {
            Self::Codes(codes) => {
                let word = bytes.split_off(..4).and_then(<[u8]>::first_chunk);
                codes.extend(word.map(|&word| Code(u32::from_be_bytes(word))));
            }
            Self::Values(values) => cells::take(bytes, values),
        }
    }

    /// Passes over such a row, of a column with values of this type or else with codes.
    pub fn skip(kind: Option<Kind>, bytes: &mut &[u8]) {
        if kind.is_some() {
            cells::take_bytes(bytes)
        } else {
            bytes.split_off(..4)
        };
    }

    /// Adds some rows of a column of its own type.
    #[inline]
    pub fn extend(&mut self, data: ColumnSlice<'_>, rows: impl Iterator<Item = usize>) {
        match (self, data) {
            (Self::Codes(buffer), ColumnSlice::Codes(codes)) => {
                buffer.extend(rows.map(|row| codes[row]))
            }
            (Self::Values(buffer), ColumnSlice::Values(values))
                if buffer.kind() == values.kind() =>
            {
                buffer.extend_from(values, rows);
            }
            _ => unreachable!("rows are copied to a column of their own type"),
        }
    }
}
