//! Rows on their way from a definition to whatever takes them.

use quadrille_format::{Type, Vector, key};

use crate::engine::Matches;
use crate::error::Outcome;

/// One column of some [`Rows`].
#[derive(Clone, Copy)]
pub enum Cells<'r> {
    Codes(&'r [u32]),
    /// Aggregates, which need not have codes.
    Values(&'r Vector),
}

pub struct Rows<'r> {
    pub columns: Vec<Cells<'r>>,
    pub len: usize,
}

/// A stage that takes rows. Threads call it at once.
pub type RowSink<'s> = dyn Fn(&Rows<'_>) -> Outcome + Sync + 's;

impl<'r> From<&'r Matches> for Rows<'r> {
    fn from(matches: &'r Matches) -> Self {
        Self {
            columns: matches.columns.iter().map(|codes| Cells::Codes(codes)).collect(),
            len: matches.rows,
        }
    }
}

impl Rows<'_> {
    /// Appends one row as bytes, for [`RowBuffer::push_bytes`] to read.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        for column in &self.columns {
            match column {
                Cells::Codes(codes) => out.extend(codes[row].to_be_bytes()),
                Cells::Values(values) => key::frame(&key::of(&values.get(row)), out),
            }
        }
    }
}

/// Rows being gathered one by one.
pub struct RowBuffer {
    pub columns: Vec<Buffered>,
    len: usize,
    capacity: usize,
    key: Vec<u8>,
}

pub enum Buffered {
    Codes(Vec<u32>),
    Values(Vector),
}

impl RowBuffer {
    /// A buffer whose columns hold values of the given types, or codes where none is given.
    pub fn new(columns: impl Iterator<Item = Option<Type>>, capacity: usize) -> Self {
        let column = |kind: Option<Type>| {
            kind.map_or(Buffered::Codes(Vec::new()), |kind| Buffered::Values(Vector::new(kind)))
        };
        Self { columns: columns.map(column).collect(), len: 0, capacity, key: Vec::new() }
    }

    /// Adds the row that [`Rows::write`] wrote.
    pub fn push_bytes(
        &mut self,
        mut bytes: &[u8],
        sink: &mut dyn FnMut(&Rows<'_>) -> Outcome,
    ) -> Outcome {
        for column in &mut self.columns {
            match column {
                Buffered::Codes(codes) => codes.extend(
                    bytes
                        .split_off(..4)
                        .and_then(<[u8]>::first_chunk)
                        .copied()
                        .map(u32::from_be_bytes),
                ),
                Buffered::Values(values) => {
                    bytes = &bytes[key::unframe(bytes, &mut self.key)..];
                    let pushed = key::decode(&self.key).is_ok_and(|value| values.push(&value));
                    assert!(pushed, "a row is read back with the types it was written with");
                }
            }
        }
        self.end_row(sink)
    }

    /// Counts the row that has just been added to the columns, and passes on a full batch.
    pub fn end_row(&mut self, sink: &mut dyn FnMut(&Rows<'_>) -> Outcome) -> Outcome {
        self.len += 1;
        if self.len < self.capacity { Ok(()) } else { self.flush(sink) }
    }

    pub fn flush(&mut self, sink: &mut dyn FnMut(&Rows<'_>) -> Outcome) -> Outcome {
        let cells = self.columns.iter().map(|column| match column {
            Buffered::Codes(codes) => Cells::Codes(codes),
            Buffered::Values(values) => Cells::Values(values),
        });
        if self.len > 0 {
            sink(&Rows { columns: cells.collect(), len: std::mem::take(&mut self.len) })?;
        }
        self.columns.iter_mut().for_each(|column| match column {
            Buffered::Codes(codes) => codes.clear(),
            Buffered::Values(values) => values.clear(),
        });
        Ok(())
    }
}
