//! Finding different cells that a type makes one value, such as `1.1` and `1.10`.
//!
//! Most columns spell all their values in one way, which `spellings` sees. Only the others
//! are read again, and sorted by value in [`CollisionFinder`].

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use parking_lot::Mutex;
use quadrille_spill::{KeySorter, Space};
use quadrille_value::{Value, key};

use super::reading::{CellReading, RawCell};

/// Cells of a column that have become one value.
pub struct Collision {
    /// The two of the least such value.
    pub cells: [String; 2],
    /// Whether the column counts as sections do: it has `1.1`, `1.9` and `1.10`, and no `1.05`.
    pub is_numbering: bool,
}

/// Cells, sorted by their column and their value.
pub struct CollisionFinder(Mutex<KeySorter>);

/// A key has the column and the length of the value's key, that key, and the cell.
const HEAD_BYTES: usize = 3;

impl CollisionFinder {
    pub fn new(space: &Space) -> Self {
        Self(Mutex::new(KeySorter::new(usize::MAX, space)))
    }

    pub fn add(&self, column: usize, cell: &RawCell<'_>, reading: CellReading) -> io::Result<()> {
        let is_spelled = !matches!(cell, RawCell::Value(value) if !matches!(value, Value::Int(_) | Value::Float(_)));
        let value = reading.read(cell, None).filter(|value| is_spelled && *value != Value::Null);
        let (Some(value), text) = (value, cell.text()) else { return Ok(()) };
        let value =
            key::of(&reading.kind.word(&value).map_or(value, |word| reading.kind.value(word)));
        let column = (column as u16).to_be_bytes();
        self.0.lock().push(&[&column[..], &[value.len() as u8], &value, text.as_bytes()].concat())
    }

    /// What has merged in each column where anything has.
    pub fn finish(self) -> io::Result<BTreeMap<usize, Collision>> {
        let (mut found, mut last) = (BTreeMap::<usize, Collision>::new(), Vec::new());
        let mut with_hundredths = BTreeSet::new();
        self.0.into_inner().finish(|key| -> io::Result<()> {
            let (value, cell) = key.split_at(HEAD_BYTES + usize::from(key[HEAD_BYTES - 1]));
            let column = usize::from(u16::from_be_bytes([key[0], key[1]]));
            with_hundredths.extend(matches!(cell, [.., b'.', b'0', _]).then_some(column));
            if let Some(Collision { cells: [short, long], is_numbering }) = found.get_mut(&column) {
                *is_numbering |= cell.strip_suffix(b".9").is_some_and(|whole| {
                    short.as_bytes() == [whole, b".1"].concat() && *long == format!("{short}0")
                });
            } else if let Some(other) = last.strip_prefix(value).filter(|&other| other != cell) {
                let cells = [other, cell].map(|cell| String::from_utf8_lossy(cell).into_owned());
                found.insert(column, Collision { cells, is_numbering: false });
            }
            key.clone_into(&mut last);
            Ok(())
        })?;
        for (column, merge) in &mut found {
            merge.is_numbering &= !with_hundredths.contains(column);
        }
        Ok(found)
    }
}
