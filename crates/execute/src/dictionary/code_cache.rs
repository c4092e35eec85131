//! Finding the codes of a column of values.

use quadrille_format::Code;
use quadrille_kernel::Kernel;
use quadrille_reader::PageError;
use quadrille_value::{Kind, Vector};

use super::query_dictionary::QueryDictionary;
use crate::key_table::KeyTable;
use crate::rows::ColumnSlice;
use crate::rows::reservation::Reservation;

/// Searching for each of fewer values than this costs less than finding the distinct ones.
const MIN_ROWS: usize = 8;

/// A cache takes at most this share of the memory that is free for tables.
const SHARE: usize = 32;

/// Searches the dictionary once for each distinct value of one type. It remembers that a value has no code too, so it
/// must not outlast the making of a layer that matters to its user.
pub struct CodeCache {
    kernel: Kernel,
    known: KeyTable,
    codes: Vec<Option<Code>>,
    reservation: Reservation,
}

impl CodeCache {
    /// A cache for values of this `kind`, which forgets all once it has outgrown its share of what it may reserve.
    pub fn new(kernel: Kernel, kind: Kind, reservation: Reservation) -> Self {
        let known = KeyTable::new(kernel, &[Some(kind)], reservation.room() / SHARE);
        Self { kernel, known, codes: Vec::new(), reservation }
    }

    /// The code of each of the first `rows` of some `values`, if it has one.
    pub fn codes(
        &mut self,
        dictionary: &QueryDictionary<'_>,
        values: &Vector,
        rows: usize,
    ) -> Result<Vec<Option<Code>>, PageError> {
        if rows < MIN_ROWS {
            return (0..rows).map(|row| dictionary.code(&values.get(row))).collect();
        }
        let mut codes = Vec::with_capacity(rows);
        for (row, number) in
            self.known.number(&[ColumnSlice::Values(values)], rows).into_iter().enumerate()
        {
            if number as usize == self.codes.len() {
                self.codes.push(dictionary.code(&values.get(row))?);
            }
            codes.push(self.codes[number as usize]);
        }
        let (bytes, room) = (
            self.known.bytes() + 2 * size_of_val(&self.codes[..]),
            self.reservation.room() / SHARE,
        );
        if bytes > room {
            (self.known, self.codes) =
                (KeyTable::new(self.kernel, &[Some(values.kind())], room), Vec::new());
        }
        self.reservation.hold(bytes.min(room));
        Ok(codes)
    }
}
