//! Writing a table with carried columns: each row is sorted whole, behind its path.
//!
//! Rows of one path are thus in the order of their cells, so the file does not depend on the order
//! of the input, and the copies of a row meet. The cell of a coded column is replaced by its code, and the
//! codes for any indexes follow the cells.

use std::io::{self, Write};

use quadrille_format::catalog::RelationEntry;
use quadrille_format::dictionary::DictionaryShape;
use quadrille_spill::{FAN_IN, KeyList, KeyRun};
use quadrille_value::cells;
use rayon::prelude::*;

use crate::chunk::{self, Chunk};
use crate::context::WriteContext;
use crate::pending_rows::{rows_in, take_cells};
use crate::staged::RankedColumn;
use crate::{TableBuilder, WriteError, numbered};

/// A run is no larger than this, which sorts near the cache, unless that would make more runs than
/// one merge can take.
const RUN_BYTES: u64 = 8 << 20;

/// Writes the table, and returns its record as if it stood at offset 0.
pub fn write(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    (table, chunks): (&TableBuilder, Vec<Chunk<RankedColumn>>),
    out: impl Write + Send,
) -> Result<RelationEntry, WriteError> {
    let per_thread = chunks.len().div_ceil(context.space.threads).max(1);
    let runs =
        chunks.into_par_iter().chunks(per_thread).map(|some| sort(context, shape, table, some));
    let runs = runs.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();

    let mut path = vec![0; table.layout().keys().len()];
    numbered::write(context, table, out, |push| {
        KeyRun::merge_all(runs, context.spool, context.space.memory / 4, |merged| {
            let is_repeat = merged.shared == merged.key.len();
            if is_repeat && !table.keeps_repeats {
                return context.progress.advance(1);
            }
            let (words, cells) = merged.key.split_at(size_of_val(&path[..]));
            let words = words.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
            path.iter_mut().zip(words).for_each(|(held, word)| *held = word);
            push(&path, cells, is_repeat)
        })
    })
}

/// Sorted runs of the rows of `chunks`.
fn sort(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    table: &TableBuilder,
    chunks: Vec<Chunk<RankedColumn>>,
) -> Result<Vec<KeyRun>, WriteError> {
    // The list grows by doubling, and each of its two parts may do so.
    let room = (context.space.memory / context.space.threads / 3).min(1 << 30) as u64;
    let limit = RUN_BYTES.max(2 * table.bytes() / FAN_IN as u64).min(room) as usize;
    let (mut runs, mut rows, mut row) = (Vec::new(), KeyList::default(), Vec::new());
    let mut spill = |rows: &mut KeyList<()>| -> io::Result<()> {
        rows.sort(1);
        runs.push(KeyRun::of(rows.keys(), context.spool)?);
        rows.keep(0);
        Ok(())
    };
    let encoded = table.encoded();
    let place_of = |column: &usize| encoded.iter().take_while(|&other| other != column).count();
    let indexed = Vec::from_iter(table.indexed.iter().map(place_of));
    // For each coded column, the cells since the last, and the place of its codes.
    let starts = [0].into_iter().chain(table.coded.iter().map(|column| column + 1));
    let coded = Vec::from_iter(
        table.coded.iter().zip(starts).map(|(column, start)| (column - start, place_of(column))),
    );
    for Chunk { keys, row_batches } in chunks {
        let codes = chunk::codes(keys, shape, context.spool)?;
        let paths = chunk::paths(table, &codes);
        let mut paths = paths.chunks(table.layout().keys().len()).enumerate();
        context.progress.advance(paths.len() as u64)?;
        for pending_rows in row_batches {
            for (mut cells, (number, path)) in
                rows_in(&pending_rows.take(context.spool)?).zip(&mut paths)
            {
                row.clear();
                path.iter().for_each(|word| row.extend(word.to_be_bytes()));
                for &(between, place) in &coded {
                    row.extend_from_slice(take_cells(&mut cells, between));
                    take_cells(&mut cells, 1);
                    cells::put_word(codes[place][number].into(), &mut row);
                }
                row.extend_from_slice(cells);
                indexed.iter().for_each(|&place| row.extend(codes[place][number].to_ne_bytes()));
                rows.reserve(&row, limit);
                rows.push(&row, ());
                if rows.used_bytes() >= limit {
                    spill(&mut rows)?;
                    context.progress.advance(0)?;
                }
            }
        }
    }
    spill(&mut rows)?;
    Ok(runs)
}
