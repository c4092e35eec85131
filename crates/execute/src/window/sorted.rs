//! Whole partitions in their order, which can be read at any place.

use std::io::Write;
use std::ops::Range;

use quadrille_reader::Image;
use quadrille_spill::Overflow;
use quadrille_value::{Kind, Vector};

use crate::error::Flow;
use crate::expressions::scalar::read;
use crate::rows::OwnedColumn;
use crate::rows::store::RowStore;
use crate::rows::temporary_trie::image_of;
use crate::session::Session;

/// How a row differs from the one before it: not at all, in the order, or in the partition.
pub const PEER: u8 = 0;
pub const NEW_GROUP: u8 = 1;
pub const NEW_PARTITION: u8 = 2;

pub struct SortedPartitions<'s> {
    pub session: &'s Session<'s>,
    /// For each row, how it differs from the one before it.
    breaks: Image,
    storage: Storage,
    /// The most bytes in the strings of one row.
    longest: usize,
}

enum Storage {
    /// Columns in memory, and the place that each row has in them.
    Held(RowStore, Vec<u64>),
    /// Rows as bytes, and where each starts. The system pages these.
    Mapped { value_types: Vec<Option<Kind>>, cells: Box<Image>, starts: Box<Numbers> },
}

/// Numbers that are in a temporary file if they are many.
pub struct Numbers(Image);

impl Numbers {
    /// Those that have been written to a `stream` in the machine's order of bytes.
    pub fn of(stream: Overflow) -> Flow<Self> {
        Ok(Self(image_of(stream)?.0))
    }

    pub fn get(&self, place: usize) -> usize {
        usize::from_ne_bytes(self.0.bytes().as_chunks().0[place])
    }

    /// How many are less than `number`, if they ascend.
    pub fn count_below(&self, number: usize) -> usize {
        self.0.bytes().as_chunks().0.partition_point(|&other| usize::from_ne_bytes(other) < number)
    }
}

/// A stream that holds no more memory than a batch of rows does.
pub fn stream(session: &Session<'_>) -> Overflow {
    Overflow::new(session.space(session.budget.scratch.batch_bytes()))
}

/// Takes rows in their order.
pub struct SortedWriter {
    breaks: Overflow,
    cells: Overflow,
    starts: Overflow,
    bytes: usize,
    longest: usize,
}

impl SortedWriter {
    pub fn new(session: &Session<'_>) -> Self {
        let [breaks, cells, starts] = [session; 3].map(stream);
        Self { breaks, cells, starts, bytes: 0, longest: 0 }
    }

    /// Adds the row that [`RowBatch::write`](crate::rows::RowBatch::write) wrote, which `differs` so from the last.
    pub fn push(&mut self, row: &[u8], differs: u8) -> Flow {
        self.breaks.write_all(&[differs])?;
        self.starts.write_all(&self.bytes.to_ne_bytes())?;
        (self.bytes, self.longest) = (self.bytes + row.len(), self.longest.max(row.len()));
        Ok(self.cells.write_all(row)?)
    }

    /// The rows, whose columns have these `value_types`.
    pub fn finish<'s>(
        self,
        session: &'s Session<'s>,
        value_types: Vec<Option<Kind>>,
    ) -> Flow<SortedPartitions<'s>> {
        let storage = Storage::Mapped {
            value_types,
            cells: image_of(self.cells)?.0.into(),
            starts: Numbers::of(self.starts)?.into(),
        };
        Ok(SortedPartitions {
            session,
            breaks: image_of(self.breaks)?.0,
            storage,
            longest: self.longest,
        })
    }
}

impl<'s> SortedPartitions<'s> {
    /// The rows at some `places` of those that are `held`, each with its entry of `breaks`.
    pub fn held(
        session: &'s Session<'s>,
        held: RowStore,
        (places, breaks): (Vec<u64>, Vec<u8>),
    ) -> Self {
        let rows = held.rows();
        let has_strings = rows.columns.iter().any(|data| data.kind().is_some_and(Kind::is_string));
        let lengths = (0..if has_strings { places.len() } else { 0 })
            .map(|row| rows.string_bytes(places[row] as usize));
        let longest = lengths.max().unwrap_or(0);
        Self {
            session,
            breaks: Image::from_bytes(breaks),
            storage: Storage::Held(held, places),
            longest,
        }
    }

    pub fn len(&self) -> usize {
        self.breaks().len()
    }

    pub fn breaks(&self) -> &[u8] {
        self.breaks.bytes()
    }

    /// The first row after `row` that differs at `least` so from the one before it, or else the end.
    #[inline]
    pub fn next_break(&self, row: usize, least: u8) -> usize {
        let later = &self.breaks()[row + 1..];
        row + 1 + later.iter().position(|&differs| differs >= least).unwrap_or(later.len())
    }

    /// How many rows make a batch of this `width`.
    pub fn batch_rows(&self, width: usize) -> usize {
        let scratch = self.session.budget.scratch;
        scratch.batch_rows(width).min(scratch.batch_bytes() / self.longest.max(1)).max(1)
    }

    /// Some `rows`, cut into batches.
    pub fn batches(&self, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let step = self.batch_rows(1);
        rows.clone().step_by(step).map(move |start| start..rows.end.min(start + step))
    }

    /// A copy of some rows of a `column`.
    pub fn gather(&self, column: usize, rows: impl Iterator<Item = usize>) -> OwnedColumn {
        match &self.storage {
            Storage::Held(held, places) => {
                OwnedColumn::gather(held.column(column), rows.map(|row| places[row] as usize))
            }
            Storage::Mapped { value_types, cells, starts } => {
                let mut gathered = OwnedColumn::new(value_types[column]);
                for row in rows {
                    let mut bytes = &cells.bytes()[starts.get(row)..];
                    value_types[..column]
                        .iter()
                        .for_each(|&value_type| OwnedColumn::skip(value_type, &mut bytes));
                    gathered.take(&mut bytes);
                }
                gathered
            }
        }
    }

    /// The same, as values of a `kind`.
    pub fn values(
        &self,
        column: usize,
        rows: impl ExactSizeIterator<Item = usize>,
        kind: Kind,
    ) -> Flow<Vector> {
        let len = rows.len();
        match self.gather(column, rows) {
            OwnedColumn::Values(values) if values.kind() == kind => Ok(values),
            other => Ok(read(self.session, other.data(), 0..len, kind, usize::MAX)?.into_owned()),
        }
    }
}
