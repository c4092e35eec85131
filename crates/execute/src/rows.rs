//! Rows on their way from one operator to the next.

use quadrille_format::{Code, Type, Vector, key};
use quadrille_join::Matches;

use crate::error::Flow;

/// One column of some [`Rows`].
#[derive(Clone, Copy)]
pub enum Data<'r> {
    Codes(&'r [Code]),
    /// Computed values, which need not have codes. There may be more of them than rows.
    Values(&'r Vector),
}

pub struct Rows<'r> {
    pub columns: Vec<Data<'r>>,
    /// How often each row comes, or `u64::MAX` after an overflow. Empty if each comes once.
    pub weights: &'r [u64],
    pub len: usize,
}

/// What takes rows. Threads call it at once.
pub type RowSink<'s> = dyn Fn(&Rows<'_>) -> Flow + Sync + 's;

impl<'r> From<&'r Matches> for Rows<'r> {
    fn from(matches: &'r Matches) -> Self {
        let columns = matches.columns.iter().map(|codes| Data::Codes(codes)).collect();
        Self { columns, weights: &matches.weights, len: matches.rows }
    }
}

impl<'r> Rows<'r> {
    /// A column of rows that have been encoded.
    #[inline]
    pub fn codes(&self, column: usize) -> &'r [Code] {
        match self.columns[column] {
            Data::Codes(codes) => codes,
            Data::Values(_) => unreachable!("computed values are encoded before codes are needed"),
        }
    }

    #[inline]
    pub fn weight(&self, row: usize) -> u64 {
        self.weights.get(row).copied().unwrap_or(1)
    }

    /// How many rows these stand for.
    pub fn total(&self) -> u64 {
        self.weights.iter().copied().reduce(u64::saturating_add).unwrap_or(self.len as u64)
    }

    /// The same rows with only these columns.
    pub fn project(&self, columns: &[usize]) -> Self {
        Self { columns: columns.iter().map(|&column| self.columns[column]).collect(), ..*self }
    }

    /// Appends one row as bytes, for [`RowBuffer::push_bytes`] to read.
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        for column in &self.columns {
            match column {
                Data::Codes(codes) => out.extend(codes[row].0.to_be_bytes()),
                Data::Values(values) => key::frame(&key::of(&values.get(row)), out),
            }
        }
        if self.weight(row) != 1 {
            out.extend(self.weight(row).to_be_bytes());
        }
    }
}

/// Rows being gathered one by one, and passed on in batches.
pub struct RowBuffer<'s> {
    pub columns: Vec<Buffered>,
    /// Ends at the last row whose weight is not 1.
    weights: Vec<u64>,
    len: usize,
    capacity: usize,
    key: Vec<u8>,
    sink: &'s RowSink<'s>,
}

pub enum Buffered {
    Codes(Vec<Code>),
    Values(Vector),
}

impl<'s> RowBuffer<'s> {
    /// A buffer whose columns hold values of the given types, or codes where none is given.
    pub fn new(types: &[Option<Type>], capacity: usize, sink: &'s RowSink<'s>) -> Self {
        let column = |kind: &Option<Type>| {
            kind.map_or(Buffered::Codes(Vec::new()), |kind| Buffered::Values(Vector::new(kind)))
        };
        let (weights, key) = Default::default();
        Self { columns: types.iter().map(column).collect(), weights, len: 0, capacity, key, sink }
    }

    /// Adds the row that [`Rows::write`] wrote.
    pub fn push_bytes(&mut self, mut bytes: &[u8]) -> Flow {
        for column in &mut self.columns {
            match column {
                Buffered::Codes(codes) => {
                    let word = bytes.split_off(..4).and_then(<[u8]>::first_chunk);
                    codes.extend(word.map(|&word| Code(u32::from_be_bytes(word))));
                }
                Buffered::Values(values) => {
                    bytes = &bytes[key::unframe(bytes, &mut self.key)..];
                    let pushed = key::decode(&self.key).is_ok_and(|value| values.push(&value));
                    assert!(pushed, "a row is read back with the types it was written with");
                }
            }
        }
        if let Some(&weight) = bytes.first_chunk() {
            self.weights.resize(self.len, 1);
            self.weights.push(u64::from_be_bytes(weight));
        }
        self.end_rows(1)
    }

    /// Adds one row of `rows`, which have the same types, this many times.
    pub fn push_copies(&mut self, rows: &Rows<'_>, row: usize, mut copies: u64) -> Flow {
        while copies > 0 {
            let more = copies.min((self.capacity - self.len) as u64) as usize;
            for pair in self.columns.iter_mut().zip(&rows.columns) {
                match pair {
                    (Buffered::Codes(own), Data::Codes(codes)) => {
                        own.resize(self.len + more, codes[row])
                    }
                    (Buffered::Values(own), Data::Values(values)) => {
                        let pushed = (0..more).all(|_| own.push(&values.get(row)));
                        assert!(pushed, "a row is copied to a buffer of its own types");
                    }
                    _ => unreachable!("a row is copied to a buffer of its own types"),
                }
            }
            copies -= more as u64;
            self.end_rows(more)?;
        }
        Ok(())
    }

    /// Counts the rows that have just been added to the columns, and passes on a full batch.
    pub fn end_rows(&mut self, rows: usize) -> Flow {
        self.len += rows;
        if self.len < self.capacity { Ok(()) } else { self.flush() }
    }

    pub fn flush(&mut self) -> Flow {
        if !self.weights.is_empty() {
            self.weights.resize(self.len, 1);
        }
        let columns = self.columns.iter().map(|column| match column {
            Buffered::Codes(codes) => Data::Codes(codes),
            Buffered::Values(values) => Data::Values(values),
        });
        if self.len > 0 {
            (self.sink)(&Rows {
                columns: columns.collect(),
                weights: &self.weights,
                len: self.len,
            })?;
        }
        self.columns.iter_mut().for_each(|column| match column {
            Buffered::Codes(codes) => codes.clear(),
            Buffered::Values(values) => values.clear(),
        });
        self.weights.clear();
        self.len = 0;
        Ok(())
    }
}
