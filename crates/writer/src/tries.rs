//! The second pass: each table's rows become codes, sorted paths, and a trie.

use std::io::Write;
use std::mem::take;

use parking_lot::Mutex;
use quadrille_format::catalog::Record;
use quadrille_format::dictionary::Shape;
use quadrille_format::page::PageWriter;
use quadrille_format::{TrieEncoder, TrieRoot};
use quadrille_kernel::Kernel;
use quadrille_spill::{Duplicates, RowSorter, Space};
use rayon::prelude::*;

use crate::job::Job;
use crate::relay::{PARCEL_BYTES, relay};
use crate::staged::Ranked;
use crate::{Phase, Table, WriteError};

/// A table, and the columns of each of its batches in turn.
pub type Filled<'a> = (&'a Table, Vec<Ranked>);

/// Writes the tries in the order of `tables`.
///
/// A large table has all threads and all memory to itself. Small ones are built side by side in
/// memory, as many at once as are sure to fit.
pub fn write(
    job: &Job<'_>,
    shape: &Shape,
    tables: Vec<Filled<'_>>,
    out: &mut PageWriter<impl Write + Send>,
) -> Result<Vec<Record>, WriteError> {
    job.progress.begin(Phase::Tries, tables.iter().map(|(table, _)| 2 * table.rows()).sum());
    let alone = Space { threads: 1, ..job.space.share(2 * job.space.threads) };
    let (mut records, mut rest) = (Vec::new(), tables.into_iter());
    loop {
        let mut bytes = 0;
        let small = rest.as_slice().iter().take_while(|(table, _)| {
            bytes += table.rows() * 4 * table.columns().len() as u64;
            bytes <= alone.memory as u64 / 4
        });
        let small = small.count();
        if small > 1 {
            let group: Vec<_> = rest.by_ref().take(small).collect();
            let built = group.into_par_iter().with_max_len(1).map(|filled| {
                let (table, mut bytes) = (filled.0, Vec::new());
                Ok((table, build(job, shape, filled, &alone, &mut bytes)?, bytes))
            });
            for (table, root, bytes) in built.collect::<Result<Vec<_>, WriteError>>()? {
                records.push(table.record(out.position(), root));
                out.write_all(&bytes)?;
            }
        } else if let Some(filled) = rest.next() {
            let (table, offset) = (filled.0, out.position());
            records.push(table.record(offset, build(job, shape, filled, &job.space, &mut *out)?));
        } else {
            return Ok(records);
        }
    }
}

fn build(
    job: &Job<'_>,
    shape: &Shape,
    (table, columns): Filled<'_>,
    space: &Space,
    out: impl Write + Send,
) -> Result<TrieRoot, WriteError> {
    let (kernel, arity) = (Kernel::detect(), table.layout.arity());
    let sorter = Mutex::new(RowSorter::new(arity, Duplicates::Drop, space));
    let batches_per_task = if space.threads == 1 { usize::MAX } else { 1 };
    columns.into_par_iter().chunks(arity).with_min_len(batches_per_task).try_for_each(|batch| {
        let codes = batch.into_iter().map(|column| column.into_codes(shape, job.spool));
        let codes = codes.collect::<Result<Vec<_>, _>>()?;
        let mut paths = vec![0; codes[0].len() * arity];
        table.layout.weave(kernel, &codes, &mut paths);
        sorter.lock().extend(&paths)?;
        job.progress.advance(codes[0].len() as u64)
    })?;

    let mut encoder = TrieEncoder::new(&table.layout, kernel, out);
    let encode = |paths: Vec<u32>| {
        encoder.extend(&paths)?;
        job.progress.advance((paths.len() / arity) as u64)
    };
    relay(space.threads, encode, |deliver| {
        let mut paths = Vec::new();
        sorter.into_inner().finish(|path| {
            paths.extend(path.iter().copied());
            if size_of_val(&paths[..]) < PARCEL_BYTES { Ok(()) } else { deliver(take(&mut paths)) }
        })?;
        deliver(paths)
    })?;
    Ok(encoder.finish()?)
}
