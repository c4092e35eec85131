//! The values of any column by row number, however it is stored.

use quadrille_format::Code;
use quadrille_format::catalog::RelationEntry;
use quadrille_kernel::Kernel;
use quadrille_value::Vector;

use crate::carried::{CarriedColumn, ColumnReader};
use crate::error::PageError;
use crate::store::Store;

/// Codes are decoded this many at a time, between looks at the size of their strings.
const CODES_AT_ONCE: usize = 16;

impl Store {
    /// Appends the values that some `rows` of `record` have in a `column` to `out`, and returns how many. That
    /// is all, unless strings make `out` larger than `most_bytes`; but it is at least one.
    pub fn read_column(
        &self,
        (record, column): (&RelationEntry, usize),
        rows: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, PageError> {
        if let Some(carried) = self.carried(record, column) {
            return self.read_carried(carried, rows, most_bytes, out);
        }
        self.decode(&self.key_codes(record, column, rows)?, most_bytes, out)
    }

    /// The codes that some `rows` of `record` have in a `column` that is a key.
    pub fn key_codes(
        &self,
        record: &RelationEntry,
        column: usize,
        rows: &[Code],
    ) -> Result<Vec<Code>, PageError> {
        let key = record.layout.place_of(column).expect("a column that is not carried is a key");
        self.trie(record).codes_at(Kernel::detect(), key, rows)
    }

    /// The same as [`Store::read_column`] for a `column` that is carried.
    pub fn read_carried(
        &self,
        column: CarriedColumn<'_>,
        rows: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, PageError> {
        let mut reader = ColumnReader::new(column, Kernel::detect(), 0);
        match column.is_coded() {
            true => self.decode(&reader.read_codes(rows)?, most_bytes, out),
            false => reader.read(rows, most_bytes, out),
        }
    }

    /// The same for the values of some `codes`.
    pub(crate) fn decode(
        &self,
        codes: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, PageError> {
        let (dictionary, start) = (self.dictionary(), out.len());
        for part in codes.chunks(if out.kind().is_string() { CODES_AT_ONCE } else { usize::MAX }) {
            dictionary.decode(part, out)?;
            if out.heap().len() > most_bytes {
                break;
            }
        }
        Ok(out.len() - start)
    }

    /// A `column` of the stored sample of `record`, and the numbers of its rows; if it has a sample.
    pub fn sampled(
        &self,
        record: &RelationEntry,
        column: usize,
    ) -> Option<(CarriedColumn<'_>, Vec<Code>)> {
        let sample = record.sample.as_ref()?;
        let column = CarriedColumn::new(self.image(), record, &sample.columns, column)?;
        Some((column, (0..sample.rows as u32).map(Code).collect()))
    }
}
