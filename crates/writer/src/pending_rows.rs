//! Rows of a table with carried columns, waiting whole in the spool.
//!
//! The keys may not be chosen yet, so no column can go to the dictionary until all rows are in.

use std::io;

use quadrille_spill::{Blob, Spool};
use quadrille_value::{Vector, VectorBatch, cells};

/// The rows of one batch. Each is its length in four bytes, and then its [`cells`].
pub struct PendingRows {
    bytes: Blob<u8>,
}

impl PendingRows {
    pub fn new(batch: &VectorBatch, spool: &Spool) -> io::Result<Self> {
        let mut bytes = Vec::with_capacity(batch.bytes());
        for row in 0..batch.rows {
            bytes.extend([0; 4]);
            let start = bytes.len();
            batch.vectors.iter().for_each(|vector| cells::put(vector, row, &mut bytes));
            let len = (bytes.len() - start) as u32;
            bytes[start - 4..start].copy_from_slice(&len.to_ne_bytes());
        }
        Ok(Self { bytes: spool.put(&bytes)? })
    }

    /// Appends its values in the columns `keys` to `out`, one vector for each. `bytes` is scratch.
    pub fn read_keys(
        &self,
        keys: &[usize],
        spool: &Spool,
        bytes: &mut Vec<u8>,
        out: &mut [Vector],
    ) -> io::Result<()> {
        let count = keys.iter().max().map_or(0, |last| last + 1);
        let places: Vec<_> =
            (0..count).map(|column| keys.iter().position(|&key| key == column)).collect();
        spool.read(&self.bytes, bytes)?;
        for mut row in rows_in(bytes) {
            for place in &places {
                match *place {
                    Some(place) => cells::take(&mut row, &mut out[place]),
                    None => _ = cells::take_bytes(&mut row),
                }
            }
        }
        Ok(())
    }

    /// Removes it from the spool, and returns what [`rows_in`] reads.
    pub fn take(self, spool: &Spool) -> io::Result<Vec<u8>> {
        spool.take(self.bytes)
    }
}

/// The cells of each row in the bytes of a row batch.
pub fn rows_in(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*bytes.split_off(..4)?.first_chunk()?);
        bytes.split_off(..len as usize)
    })
}

/// Takes so many first `cells`, and returns their bytes.
#[inline]
pub fn take_cells<'c>(cells: &mut &'c [u8], count: usize) -> &'c [u8] {
    let all = *cells;
    (0..count).for_each(|_| _ = cells::take_bytes(cells));
    &all[..all.len() - cells.len()]
}
