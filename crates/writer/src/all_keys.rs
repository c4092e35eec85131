//! Writing a table whose columns are all keys: its paths are sorted, and are all there is.
//!
//! If rows repeat and are to be kept, the trie has each of them once, with a count column.

use std::collections::HashMap;
use std::io::Write;
use std::mem::take;

use parking_lot::Mutex;
use quadrille_format::catalog::{CountColumn, RelationEntry};
use quadrille_format::dictionary::DictionaryShape;
use quadrille_format::{MAX_ARITY, TrieRoot};
use quadrille_spill::{Duplicates, RowSorter, SortedRows, TapeWriter};
use quadrille_value::text::excerpt;
use rayon::prelude::*;

use crate::chunk::{self, Chunk};
use crate::context::WriteContext;
use crate::sample::RowSampler;
use crate::staged::RankedColumn;
use crate::trie::write_trie;
use crate::{TableBuilder, WriteError};

/// Writes the table, and returns its record as if it stood at offset 0.
pub fn write(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    (table, chunks): (&TableBuilder, Vec<Chunk<RankedColumn>>),
    mut out: impl Write + Send,
) -> Result<RelationEntry, WriteError> {
    let (paths, mut sampler) = (sort(context, shape, table, chunks)?, RowSampler::default());
    let mut record = write_paths(context, table, &paths, &mut sampler, &mut out)?;
    sampler.write(context, table, &mut record, &mut out)?;
    Ok(record)
}

/// Writes the trie of some `paths`, and offers each distinct one to a `sampler`.
fn write_paths(
    context: &WriteContext<'_>,
    table: &TableBuilder,
    paths: &SortedRows,
    sampler: &mut RowSampler,
    mut out: impl Write + Send,
) -> Result<RelationEntry, WriteError> {
    let layout = table.layout();
    if !table.keeps_repeats {
        let root = write_trie(context, layout, out, |sink| {
            paths.for_each(|path| sink.push(sampler.offer(path, &[])))
        })?;
        return Ok(table.record(root));
    }
    // Whether a row repeats is known only after the last merge. Until then the trie of a set waits
    // in the spool, which costs less than merging twice.
    let (mut tape, mut has_repeats) = (TapeWriter::new(context.spool), false);
    let root = write_trie(context, layout, &mut tape, |sink| {
        let outcome = for_each_distinct(paths, |path, copies| match copies {
            1 => sink.push(sampler.offer(path, &[])).map_err(Interruption::Failed),
            _ => Err(Interruption::Repeat),
        });
        match outcome {
            Err(Interruption::Failed(error)) => return Err(error),
            Err(Interruption::Repeat) => has_repeats = true,
            Ok(()) => {}
        }
        Ok(())
    })?;
    let tape = tape.finish()?;
    if has_repeats {
        tape.free(context.spool);
        *sampler = RowSampler::default();
        return write_counted(context, table, paths, sampler, out);
    }
    tape.drain(context.spool, |bytes| out.write_all(bytes))?;
    Ok(table.record(root))
}

/// Why the trie of a set was not finished.
enum Interruption {
    Repeat,
    Failed(WriteError),
}

impl From<std::io::Error> for Interruption {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(error.into())
    }
}

/// Writes each of the `paths` once, followed by the code of its number of copies.
fn write_counted(
    context: &WriteContext<'_>,
    table: &TableBuilder,
    paths: &SortedRows,
    sampler: &mut RowSampler,
    out: impl Write + Send,
) -> Result<RelationEntry, WriteError> {
    let layout = table.layout().with_count_column().ok_or_else(|| {
        let (name, most) = (excerpt(table.name()), MAX_ARITY - 1);
        WriteError::Limit(format!(
            "relation `{name}` repeats rows, so it can have at most {most} keys; give it a layout, or drop its duplicates"
        ))
    })?;
    // Counts get their codes in the order in which they first come.
    let (mut counts, mut codes) = (vec![1], HashMap::new());
    let root = write_trie(context, &layout, out, |sink| {
        for_each_distinct(paths, |path, copies| {
            let code = match copies {
                1 => 0,
                _ => *codes.entry(copies).or_insert_with(|| {
                    counts.push(copies);
                    counts.len() as u32 - 1
                }),
            };
            sink.paths.extend_from_slice(sampler.offer(path, &[]));
            sink.push(&[code])
        })
    })?;
    let of_set = TrieRoot { bounds: root.bounds[..table.layout().arity()].to_vec(), ..root };
    Ok(RelationEntry {
        copies: Some(CountColumn { counts, rows: table.rows(), layout, root }),
        ..table.record(of_set)
    })
}

/// Passes on each distinct path, and its number of copies.
fn for_each_distinct<E: From<std::io::Error>>(
    paths: &SortedRows,
    mut visit: impl FnMut(&[u32], u64) -> Result<(), E>,
) -> Result<(), E> {
    let (mut last, mut copies) = (Vec::new(), 0);
    paths.for_each(|path| {
        if copies == 0 {
            last = path.to_vec();
        } else if last.iter().zip(path).any(|(kept, next)| kept != next) {
            visit(&last, take(&mut copies))?;
            last.iter_mut().zip(path).for_each(|(kept, &next)| *kept = next);
        }
        copies += 1;
        Ok::<_, E>(())
    })?;
    if copies == 0 { Ok(()) } else { visit(&last, copies) }
}

fn sort(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    table: &TableBuilder,
    chunks: Vec<Chunk<RankedColumn>>,
) -> Result<SortedRows, WriteError> {
    let arity = table.layout().arity();
    let duplicates = if table.keeps_repeats { Duplicates::Keep } else { Duplicates::Drop };
    let sorter = Mutex::new(RowSorter::new(arity, duplicates, &context.space));
    let chunks_per_task = if context.space.threads == 1 { usize::MAX } else { 1 };
    chunks.into_par_iter().with_min_len(chunks_per_task).try_for_each(|chunk| {
        let paths = chunk::paths(table, &chunk::codes(chunk.keys, shape, context.spool)?);
        sorter.lock().extend(&paths)?;
        context.progress.advance((paths.len() / arity) as u64)
    })?;
    Ok(sorter.into_inner().sorted()?)
}
