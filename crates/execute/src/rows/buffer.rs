//! Gathering rows one by one into batches.

use quadrille_join::ScratchSize;
use quadrille_value::Kind;

use super::batch::{OwnedColumn, RowBatch, RowSink};
use crate::error::Flow;

/// Rows being gathered one by one, and passed on in batches.
pub struct RowBuffer<'s> {
    pub columns: Vec<OwnedColumn>,
    /// Those of them that hold strings, and the most bytes that these may have.
    strings: Vec<usize>,
    most_bytes: usize,
    /// Ends at the last row whose weight is not 1.
    weights: Vec<u64>,
    len: usize,
    capacity: usize,
    sink: &'s RowSink<'s>,
}

impl<'s> RowBuffer<'s> {
    /// A buffer whose columns hold values of the given types, or codes where none is given.
    pub fn new(types: &[Option<Kind>], scratch: ScratchSize, sink: &'s RowSink<'s>) -> Self {
        Self {
            columns: types.iter().copied().map(OwnedColumn::new).collect(),
            strings: (0..types.len())
                .filter(|&column| types[column].is_some_and(Kind::is_string))
                .collect(),
            most_bytes: scratch.batch_bytes(),
            weights: Vec::new(),
            len: 0,
            capacity: scratch.batch_rows(types.len()),
            sink,
        }
    }

    /// Adds the row that [`RowBatch::write`] wrote.
    pub fn push_bytes(&mut self, mut bytes: &[u8]) -> Flow {
        self.columns.iter_mut().for_each(|column| column.take(&mut bytes));
        self.end_weighted_row(bytes.first_chunk().map_or(1, |&weight| u64::from_be_bytes(weight)))
    }

    /// Counts one row that has just been added to the columns, and comes with this `weight`.
    pub fn end_weighted_row(&mut self, weight: u64) -> Flow {
        if weight != 1 {
            self.weights.resize(self.len, 1);
            self.weights.push(weight);
        }
        self.end_rows(1)
    }

    /// How many rows may be added at once, however long their strings are.
    pub fn sure_room(&self) -> usize {
        if self.strings.is_empty() { self.capacity - self.len } else { 1 }
    }

    /// Adds one row of `rows`, which have the same types, this many times.
    pub fn push_copies(&mut self, rows: &RowBatch<'_>, row: usize, mut copies: u64) -> Flow {
        while copies > 0 {
            let more = copies.min(self.sure_room() as u64) as usize;
            for (column, &data) in self.columns.iter_mut().zip(&rows.columns) {
                column.extend(data, std::iter::repeat_n(row, more));
            }
            copies -= more as u64;
            self.end_rows(more)?;
        }
        Ok(())
    }

    /// Counts the rows that have just been added to the columns, and passes on a full batch.
    pub fn end_rows(&mut self, rows: usize) -> Flow {
        self.len += rows;
        let bytes = self.strings.iter().map(|&column| self.columns[column].bytes());
        if self.len < self.capacity && bytes.sum::<usize>() < self.most_bytes {
            Ok(())
        } else {
            self.flush()
        }
    }

    pub fn flush(&mut self) -> Flow {
        if !self.weights.is_empty() {
            self.weights.resize(self.len, 1);
        }
        if self.len > 0 {
            let columns = self.columns.iter().map(OwnedColumn::data).collect();
            (self.sink)(&RowBatch { columns, weights: &self.weights, len: self.len })?;
        }
        self.columns.iter_mut().for_each(|column| column.truncate(0));
        self.weights.clear();
        self.len = 0;
        Ok(())
    }
}
