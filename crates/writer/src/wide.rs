//! Writing a table with carried columns: each row is sorted whole, behind its path.
//!
//! Rows of one path are thus in the order of their cells, so the file does not depend on the order
//! of the input, and the copies of a row meet.

use std::io::{self, Write};

use quadrille_format::catalog::Record;
use quadrille_format::dictionary::Shape;
use quadrille_spill::{FAN_IN, KeyList, KeyRun};
use rayon::prelude::*;

use crate::job::Job;
use crate::lot::{self, Lot};
use crate::parcel::rows_in;
use crate::staged::Ranked;
use crate::{Table, WriteError, numbered};

/// A run is no larger than this, which sorts near the cache, unless that would make more runs than
/// one merge can take.
const RUN_BYTES: u64 = 8 << 20;

/// Writes the table, and returns its record as if it stood at offset 0.
pub fn write(
    job: &Job<'_>,
    shape: &Shape,
    (table, lots): (&Table, Vec<Lot<Ranked>>),
    out: impl Write + Send,
) -> Result<Record, WriteError> {
    let per_thread = lots.len().div_ceil(job.space.threads).max(1);
    let runs = lots.into_par_iter().chunks(per_thread).map(|some| sort(job, shape, table, some));
    let runs = runs.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();

    let mut path = vec![0; table.layout().keys().len()];
    numbered::write(job, table, out, |push| {
        KeyRun::merge_all(runs, job.spool, job.space.memory / 4, |merged| {
            let is_repeat = merged.shared == merged.key.len();
            if is_repeat && !table.keeps_repeats {
                return job.progress.advance(1);
            }
            let (words, cells) = merged.key.split_at(size_of_val(&path[..]));
            let words = words.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
            path.iter_mut().zip(words).for_each(|(own, word)| *own = word);
            push(&path, cells, is_repeat)
        })
    })
}

/// Sorted runs of the rows of `lots`.
fn sort(
    job: &Job<'_>,
    shape: &Shape,
    table: &Table,
    lots: Vec<Lot<Ranked>>,
) -> Result<Vec<KeyRun>, WriteError> {
    // The list grows by doubling, and each of its two parts may do so.
    let room = (job.space.memory / job.space.threads / 3).min(1 << 30) as u64;
    let limit = RUN_BYTES.max(2 * table.bytes() / FAN_IN as u64).min(room) as usize;
    let (mut runs, mut rows, mut row) = (Vec::new(), KeyList::default(), Vec::new());
    let mut spill = |rows: &mut KeyList<()>| -> io::Result<()> {
        rows.sort(1);
        runs.push(KeyRun::of(rows.keys(), job.spool)?);
        rows.keep(0);
        Ok(())
    };
    for Lot { keys, parcels } in lots {
        let arity = keys.len();
        let paths = lot::paths(table, keys, shape, job.spool)?;
        let mut paths = paths.chunks(arity);
        job.progress.advance(paths.len() as u64)?;
        for parcel in parcels {
            for (cells, path) in rows_in(&parcel.take(job.spool)?).zip(&mut paths) {
                row.clear();
                path.iter().for_each(|word| row.extend(word.to_be_bytes()));
                row.extend_from_slice(cells);
                rows.reserve(&row, limit);
                rows.push(&row, ());
                if rows.used_bytes() >= limit {
                    spill(&mut rows)?;
                    job.progress.advance(0)?;
                }
            }
        }
    }
    spill(&mut rows)?;
    Ok(runs)
}
