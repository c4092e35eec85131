//! The columns that an operator requests from its input.

/// The columns that an operator asks of its input, each once.
pub struct Projection(Vec<usize>);

impl Projection {
    pub fn of(columns: impl Iterator<Item = usize>) -> Self {
        let mut columns: Vec<usize> = columns.collect();
        columns.sort_unstable();
        columns.dedup();
        Self(columns)
    }

    pub fn columns(&self) -> &[usize] {
        &self.0
    }

    /// Where a column is among them.
    #[inline]
    pub fn place(&self, column: usize) -> usize {
        self.0.partition_point(|&selected| selected < column)
    }
}
