//! The first pass: sorting all values into the dictionary, and telling each chunk its ranks.
//!
//! Two external sorts do it. The first orders `(key, column, place)` by key, which yields the
//! ranks; the second orders `(column, place, rank)` back by column.

use std::io::{self, Write};

use parking_lot::Mutex;
use quadrille_format::dictionary::{DictionaryEncoder, Run, Shape};
use quadrille_format::page::PageWriter;
use quadrille_format::{BitOrder, MAX_VALUES, Value, key};
use quadrille_spill::{Blob, Collected, Duplicates, KeySorter, Overflow, RowSorter, Spool};
use rayon::prelude::*;
use zerocopy::IntoBytes;

use crate::chunk::{Staged, int_of, words};
use crate::writer::Job;
use crate::{Phase, WriteError, dense};

/// What turns a staged column into codes.
pub struct Universe {
    pub shape: Shape,
    /// For each staged column, the ranks of its distinct keys, those of the run left out.
    ranks: Vec<Option<Blob>>,
    spool: Spool,
}

/// Writes the dictionary of `columns`, each given with its number of rows.
pub fn write(
    job: &Job<'_>,
    columns: &[(&Staged, usize)],
    bit_order: BitOrder,
    out: &mut PageWriter<impl Write>,
) -> Result<Universe, WriteError> {
    job.progress.begin(Phase::Dictionary, columns.iter().map(|&(_, rows)| rows as u64).sum());
    let dense = dense::find(columns, job.spool, job.space.memory / 2, job.progress)?;
    let mut run = dense.map_or(Run::default(), |ints| Run {
        first: *ints.start(),
        rank: 0,
        len: ints.end().abs_diff(*ints.start()) as u32 + 1,
    });
    let (by_key, records) = collect_keys(job, columns, run)?;

    job.progress.begin(Phase::Dictionary, 2 * records);
    let blocks = out.position();
    let mut index = Overflow::new(job.space.share(16));
    let mut encoder = DictionaryEncoder::new(&mut *out, &mut index)?;
    let mut by_column = RowSorter::new(3, Duplicates::Drop, &job.space.share(2));
    let run_key = key::of(&Value::Int(run.first));
    let (mut stored, mut previous, mut key) = (0u32, Vec::new(), Vec::new());
    let mut tick = job.progress.ticker();
    by_key.finish(|record| {
        let (framed, origin) = record.split_at(record.len() - 8);
        if framed != previous {
            if u64::from(stored) + u64::from(run.len) >= MAX_VALUES {
                return Err(WriteError::Limit(format!(
                    "a database holds at most {MAX_VALUES} distinct values"
                )));
            }
            framed.clone_into(&mut previous);
            key::unframe(framed, &mut key);
            encoder.push(&key)?;
            stored += 1;
            run.rank += u32::from(run.len > 0 && key < run_key);
        }
        let rank = stored - 1 + if stored > run.rank { run.len } else { 0 };
        let [column, place] = [0, 1].map(|word| u32::from_be_bytes(origin.as_chunks().0[word]));
        by_column.extend(&[column, place, rank])?;
        tick()
    })?;
    let shape = Shape { blocks, index: blocks + encoder.finish()?, stored, run, bit_order };
    match index.finish()? {
        Collected::Memory(bytes) => out.write_all(&bytes)?,
        Collected::File(mut file) => drop(io::copy(&mut file, out)?),
    }

    let spool = Spool::new(job.space.share(8));
    let mut ranks: Vec<Option<Blob>> = columns.iter().map(|_| None).collect();
    let (mut open, mut gathered) = (0, Vec::<u32>::new());
    let mut close = |column: u32, gathered: &mut Vec<u32>| {
        if !gathered.is_empty() {
            ranks[column as usize] = Some(spool.put(gathered.as_bytes())?);
            gathered.clear();
        }
        io::Result::Ok(())
    };
    by_column.finish(|row| {
        if row[0] != open {
            close(std::mem::replace(&mut open, row[0]), &mut gathered)?;
        }
        gathered.push(row[2]);
        tick()
    })?;
    close(open, &mut gathered)?;
    Ok(Universe { shape, ranks, spool })
}

/// Sorts the distinct keys of each column, but for the run's, and counts them.
fn collect_keys(
    job: &Job<'_>,
    columns: &[(&Staged, usize)],
    run: Run,
) -> Result<(KeySorter, u64), WriteError> {
    let collected = Mutex::new((KeySorter::new(usize::MAX, &job.space.share(2)), 0));
    columns.par_iter().enumerate().try_for_each(|(number, &(column, rows))| {
        if run.len == 0 || !column.is_offsets() {
            let (keyed, mut record) = (column.keyed(job.spool)?, Vec::new());
            let (sorter, records) = &mut *collected.lock();
            for (place, key) in
                (0u32..).zip(keyed.keys()).filter(|(_, key)| run.len == 0 || !key::is_number(key))
            {
                record.clear();
                key::frame(key, &mut record);
                record.extend([(number as u32).to_be_bytes(), place.to_be_bytes()].as_flattened());
                sorter.push(&record)?;
                *records += 1;
            }
        }
        job.progress.advance(rows as u64)
    })?;
    Ok(collected.into_inner())
}

impl Universe {
    /// The codes of the rows of `column`, which was at `number` in the list of all columns.
    pub fn codes(&self, number: usize, column: &Staged, spool: &Spool) -> io::Result<Vec<u32>> {
        let run = self.shape.run;
        let in_run = |int: i64| run.rank + int.abs_diff(run.first) as u32;
        if run.len > 0
            && let Some((least, offsets)) = column.offsets(spool)?
        {
            let base = in_run(least);
            return Ok(words(&offsets).map(|offset| self.shape.code(base + offset).0).collect());
        }
        let keyed = column.keyed(spool)?;
        let sorted = self.ranks[number]
            .as_ref()
            .map(|blob| self.spool.get(blob))
            .transpose()?
            .unwrap_or_default();
        let mut sorted = words(&sorted);
        let ranks =
            keyed.keys().filter_map(|key| match (run.len > 0).then(|| int_of(key)).flatten() {
                Some(int) => Some(in_run(int)),
                None => sorted.next(),
            });
        let codes: Vec<u32> = ranks.map(|rank| self.shape.code(rank).0).collect();
        Ok(keyed.places.iter().map(|&place| codes[place as usize]).collect())
    }
}
