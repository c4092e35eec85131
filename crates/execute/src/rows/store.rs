//! Rows that are held in memory, a column at a time.

use quadrille_value::Kind;

use super::{ColumnSlice, OwnedColumn, RowBatch};

#[derive(Default)]
pub struct RowStore {
    columns: Vec<OwnedColumn>,
    /// Empty while each row comes once.
    weights: Vec<u64>,
    len: usize,
}

impl RowStore {
    /// No rows yet, with values of these types or else with codes.
    pub fn new(value_types: &[Option<Kind>]) -> Self {
        Self {
            columns: value_types.iter().copied().map(OwnedColumn::new).collect(),
            weights: Vec::new(),
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The bytes held. Its lists may have twice the room that they need.
    pub fn bytes(&self) -> usize {
        2 * (size_of_val(&self.weights[..])
            + self.columns.iter().map(OwnedColumn::bytes).sum::<usize>())
    }

    /// The bytes that its columns have allocated.
    pub fn capacity_bytes(&self) -> usize {
        let bytes = |column: &OwnedColumn| match column {
            OwnedColumn::Codes(codes) => codes.capacity() * size_of::<u32>(),
            OwnedColumn::Values(values) => values.capacity_bytes(),
        };
        self.columns.iter().map(bytes).sum()
    }

    pub fn column(&self, column: usize) -> ColumnSlice<'_> {
        self.columns[column].data()
    }

    pub fn rows(&self) -> RowBatch<'_> {
        RowBatch { weights: &self.weights, ..RowBatch::of(&self.columns, self.len) }
    }

    /// Adds the `picked` ones of some `rows`.
    pub fn extend(
        &mut self,
        rows: &RowBatch<'_>,
        picked: impl ExactSizeIterator<Item = usize> + Clone,
    ) {
        self.columns
            .iter_mut()
            .zip(&rows.columns)
            .for_each(|(column, &data)| column.extend(data, picked.clone()));
        if !(self.weights.is_empty() && rows.weights.is_empty()) {
            self.weights.resize(self.len, 1);
            self.weights.extend(picked.clone().map(|row| rows.weight(row)));
        }
        self.len += picked.len();
    }

    /// The weight of each row, to be changed.
    pub fn weights_mut(&mut self) -> &mut [u64] {
        self.weights.resize(self.len, 1);
        &mut self.weights
    }
}
