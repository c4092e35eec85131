//! The second pass: each table's rows become codes, sorted paths, and a trie.

use std::io::Write;

use parking_lot::Mutex;
use quadrille_format::catalog::Record;
use quadrille_format::page::PageWriter;
use quadrille_format::{TrieEncoder, TrieRoot};
use quadrille_kernel::Kernel;
use quadrille_spill::{Duplicates, RowSorter, Space};
use rayon::prelude::*;

use crate::universe::Universe;
use crate::writer::{Job, Table};
use crate::{Phase, WriteError};

/// A table, and the number of its first staged column in the list of all of them.
type Numbered<'a> = (&'a Table, usize);

/// Writes the tries in the order of `tables`.
///
/// A large table has all threads and all memory to itself. Small ones are built side by side in
/// memory, as many at once as are sure to fit.
pub fn write(
    job: &Job<'_>,
    universe: &Universe,
    tables: &[Table],
    out: &mut PageWriter<impl Write>,
) -> Result<Vec<Record>, WriteError> {
    job.progress.begin(Phase::Tries, 2 * tables.iter().map(Table::rows).sum::<u64>());
    let mut next_number = 0;
    let numbered = tables.iter().map(|table| {
        let first = next_number;
        next_number += table.chunks.lock().len() * table.columns.len();
        (table, first)
    });
    let numbered: Vec<Numbered<'_>> = numbered.collect();
    let alone = Space { threads: 1, ..job.space.share(2 * job.space.threads) };

    let mut records = Vec::new();
    let mut record = |table: &Table, offset: u64, root: TrieRoot| {
        let (name, columns, layout) =
            (table.name.clone(), table.columns.clone(), table.layout.clone());
        records.push(Record { name, columns, layout, offset, root });
    };
    let mut rest = &numbered[..];
    while let Some(&first) = rest.first() {
        let mut bytes = 0;
        let small = rest.iter().take_while(|(table, _)| {
            bytes += table.rows() * 4 * table.columns.len() as u64;
            bytes <= alone.memory as u64 / 4
        });
        let (group, later) = rest.split_at(small.count().max(1));
        if group.len() == 1 {
            let offset = out.position();
            record(first.0, offset, build(job, universe, first, &job.space, &mut *out)?);
        } else {
            let built = group.par_iter().with_max_len(1).map(|&table| {
                let mut bytes = Vec::new();
                Ok((build(job, universe, table, &alone, &mut bytes)?, bytes))
            });
            for ((table, _), (root, bytes)) in
                group.iter().zip(built.collect::<Result<Vec<_>, WriteError>>()?)
            {
                record(table, out.position(), root);
                out.write_all(&bytes)?;
            }
        }
        rest = later;
    }
    Ok(records)
}

fn build(
    job: &Job<'_>,
    universe: &Universe,
    (table, first_number): Numbered<'_>,
    space: &Space,
    out: impl Write,
) -> Result<TrieRoot, WriteError> {
    let (kernel, arity, chunks) = (Kernel::detect(), table.columns.len(), table.chunks.lock());
    let sorter = Mutex::new(RowSorter::new(arity, Duplicates::Drop, space));
    let chunks_per_task = if space.threads == 1 { usize::MAX } else { 1 };
    chunks.par_iter().enumerate().with_min_len(chunks_per_task).try_for_each(
        |(index, chunk)| {
            let columns = (first_number + index * arity..).zip(&chunk.columns);
            let columns = columns.map(|(number, column)| universe.codes(number, column, job.spool));
            let mut paths = vec![0; chunk.rows * arity];
            table.layout.weave(kernel, &columns.collect::<Result<Vec<_>, _>>()?, &mut paths);
            sorter.lock().extend(&paths)?;
            job.progress.advance(chunk.rows as u64)
        },
    )?;

    let (mut encoder, mut tick) =
        (TrieEncoder::new(&table.layout, kernel, out), job.progress.ticker());
    sorter.into_inner().finish(|path| {
        encoder.push(path)?;
        tick()
    })?;
    Ok(encoder.finish()?)
}
