//! A few rows of each relation, which are read when a plan first needs them. A large relation has them stored.
//! Those of a small one, or of an earlier format, are picked from the relation itself.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use quadrille_format::Code;
use quadrille_format::carried::BLOCK_ROWS;
use quadrille_format::catalog::RelationEntry;
use quadrille_reader::{PageError, Store};
use quadrille_value::{Vector, cells, hash};

/// A sample is taken at this many places, each within about one block, so that it touches few pages.
const PLACES: u64 = 64;
const ROWS_PER_PLACE: u64 = 16;

/// A column whose sample would have more bytes of strings is not sampled.
const MAX_BYTES: usize = 1 << 17;

/// The most samples that are kept. Past that, all are forgotten.
const MAX_KEPT: usize = 128;

/// The samples of one database's columns. The lock is only ever tried, so a process that forks while
/// it is held does not hang.
#[derive(Default)]
pub struct Samples(Mutex<BTreeMap<ColumnId, Option<Arc<Vector>>>>);

/// The offset of a relation, and the place of a column in it.
type ColumnId = (u64, usize);

impl Samples {
    /// The values of a `column` in the rows of its relation's sample, unless they are too long.
    pub(crate) fn of(
        &self,
        store: &Store,
        record: &RelationEntry,
        column: usize,
    ) -> Result<Option<Arc<Vector>>, PageError> {
        // A relation without rows takes no bytes, so another may have its offset.
        if record.root.rows == 0 {
            return Ok(None);
        }
        let name = (record.offset, column);
        if let Some(known) = self.0.try_lock().and_then(|kept| kept.get(&name).cloned()) {
            return Ok(known);
        }
        let sample = read(store, record, column)?.map(Arc::new);
        if let Some(mut kept) = self.0.try_lock() {
            if kept.len() == MAX_KEPT {
                kept.clear();
            }
            kept.insert(name, sample.clone());
        }
        Ok(sample)
    }
}

/// The numbers of the sampled ones among so many `rows`. They ascend.
fn sampled_rows(rows: u64) -> Vec<Code> {
    let rows = rows.min(u32::MAX.into());
    if rows <= PLACES * ROWS_PER_PLACE {
        return (0..rows as u32).map(Code).collect();
    }
    let step = (rows / PLACES).min(BLOCK_ROWS as u64) / ROWS_PER_PLACE;
    // Even steps could keep time with a cycle in the data.
    let row = |pick: u64| {
        let (place, within) = (pick / ROWS_PER_PLACE, pick % ROWS_PER_PLACE);
        place * rows / PLACES + within * step + (hash::of_word(pick.into()) >> 32) % step
    };
    (0..PLACES * ROWS_PER_PLACE).map(|pick| Code(row(pick) as u32)).collect()
}

fn read(store: &Store, record: &RelationEntry, column: usize) -> Result<Option<Vector>, PageError> {
    let mut values = Vector::new(record.kind(column));
    let is_whole = match store.sampled(record, column) {
        Some((stored, rows)) => {
            store.read_carried(stored, &rows, usize::MAX, &mut values)? == rows.len()
        }
        None => {
            let rows = sampled_rows(record.root.rows);
            store.read_column((record, column), &rows, MAX_BYTES, &mut values)? == rows.len()
        }
    };
    Ok(Some(values).filter(|values| is_whole && values.heap().len() <= 2 * MAX_BYTES))
}

/// About how many distinct values a column of so many `rows` has, going by its `sample`. The values
/// that were met once and twice say how many were missed (Chao, 1984).
pub fn distinct_values(sample: &Vector, rows: f64) -> f64 {
    let mut counts = HashMap::<Vec<u8>, usize>::new();
    for row in 0..sample.len() {
        let mut cell = Vec::new();
        cells::put(sample, row, &mut cell);
        *counts.entry(cell).or_default() += 1;
    }
    let [once, twice] =
        [1, 2].map(|times| counts.values().filter(|&&met| met == times).count() as f64);
    match counts.len() {
        all if all == sample.len() => rows,
        met => (met as f64 + once * (once - 1.0) / (2.0 * (twice + 1.0))).min(rows),
    }
}
