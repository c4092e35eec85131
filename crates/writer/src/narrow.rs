//! Writing a table whose columns are all keys: its paths are sorted, and are all there is.

use std::io::Write;
use std::mem::take;

use parking_lot::Mutex;
use quadrille_format::catalog::Record;
use quadrille_format::dictionary::Shape;
use quadrille_format::text::excerpt;
use quadrille_format::{MAX_ARITY, TrieEncoder};
use quadrille_kernel::Kernel;
use quadrille_spill::{Duplicates, RowSorter, TapeWriter, weight_of, weight_words};
use rayon::prelude::*;

use crate::job::Job;
use crate::lot::{self, Lot};
use crate::relay::{PIECE_BYTES, relay};
use crate::staged::Ranked;
use crate::{Table, WriteError, numbered};

/// Takes a path.
type Push<'p> = dyn FnMut(&[u32]) -> Result<(), WriteError> + 'p;

/// Writes the table, and returns its record as if it stood at offset 0.
pub fn write(
    job: &Job<'_>,
    shape: &Shape,
    (table, lots): (&Table, Vec<Lot<Ranked>>),
    out: impl Write + Send,
) -> Result<Record, WriteError> {
    let (layout, sorter) = (table.layout(), sort(job, shape, table, lots)?);
    let arity = layout.arity();
    if !table.keeps_repeats {
        return write_trie(job, table, out, |push| sorter.finish(push));
    }

    // Only a trie with repeats numbers its rows, and that is known once all have been seen.
    let (mut counted, mut has_repeats) = (TapeWriter::new(job.spool), false);
    let mut tick = job.progress.ticker();
    sorter.finish(|row| {
        has_repeats |= weight_of(row) > 1;
        counted.extend(row)?;
        tick()
    })?;
    let counted = counted.finish()?;
    if !has_repeats {
        return write_trie(job, table, out, |push| {
            counted.drain(job.spool, |rows| {
                rows.chunks(arity + 2).try_for_each(|row| push(&row[..arity]))
            })
        });
    }
    let layout = layout.numbered().ok_or_else(|| {
        let (name, most) = (excerpt(table.name()), MAX_ARITY - 1);
        WriteError::Limit(format!(
            "relation `{name}` repeats rows, so it can have at most {most} keys"
        ))
    })?;
    numbered::write(job, table, layout, out, |push| {
        counted.drain(job.spool, |rows| {
            rows.chunks(arity + 2).try_for_each(|row| {
                (0..weight_of(row)).try_for_each(|copy| push(&row[..arity], &[], copy > 0))
            })
        })
    })
}

/// Puts the paths into a sorter. If repeats are kept, each is followed by its count.
fn sort(
    job: &Job<'_>,
    shape: &Shape,
    table: &Table,
    lots: Vec<Lot<Ranked>>,
) -> Result<RowSorter, WriteError> {
    let arity = table.layout().arity();
    let sorter = Mutex::new(match table.keeps_repeats {
        true => RowSorter::new(arity + 2, Duplicates::AddWeights, &job.space),
        false => RowSorter::new(arity, Duplicates::Drop, &job.space),
    });
    let lots_per_task = if job.space.threads == 1 { usize::MAX } else { 1 };
    lots.into_par_iter().with_min_len(lots_per_task).try_for_each(|lot| {
        let mut paths = lot::paths(table, lot.keys, shape, job.spool)?;
        let rows = paths.len() / arity;
        if table.keeps_repeats {
            let counted =
                paths.chunks(arity).flat_map(|path| path.iter().copied().chain(weight_words(1)));
            paths = counted.collect();
        }
        sorter.lock().extend(&paths)?;
        job.progress.advance(rows as u64)
    })?;
    Ok(sorter.into_inner())
}

/// Writes the trie of the paths that `produce` pushes, which ascend.
fn write_trie(
    job: &Job<'_>,
    table: &Table,
    out: impl Write + Send,
    produce: impl FnOnce(&mut Push<'_>) -> Result<(), WriteError>,
) -> Result<Record, WriteError> {
    let layout = table.layout();
    let mut encoder = TrieEncoder::new(layout, Kernel::detect(), out);
    let encode = |paths: Vec<u32>| {
        encoder.extend(&paths)?;
        job.progress.advance((paths.len() / layout.arity()) as u64)
    };
    relay(job.space.threads, encode, |deliver| {
        let mut paths = Vec::new();
        produce(&mut |path| {
            paths.extend(path.iter().copied());
            if size_of_val(&paths[..]) < PIECE_BYTES { Ok(()) } else { deliver(take(&mut paths)) }
        })?;
        deliver(paths)
    })?;
    Ok(table.record(layout.clone(), encoder.finish()?, None))
}
