//! The first pass: writing the dictionary, and telling each staged column its ranks.

use std::io::Write;
use std::mem::take;

use quadrille_format::dictionary::{DictionaryEncoder, Run, Shape};
use quadrille_format::page::PageWriter;
use quadrille_format::{BitOrder, MAX_VALUES, Value, key};
use quadrille_spill::{KeyList, KeyRun, Overflow, Tape};
use rayon::prelude::*;

use crate::relay::{Deliver, PARCEL_BYTES, relay};
use crate::staged::{Ranked, Staged, int_of};
use crate::writer::Job;
use crate::{Phase, WriteError, dense, ranks};

/// Writes the dictionary of `columns`, and returns them in the same order.
pub fn write(
    job: &Job<'_>,
    columns: Vec<Staged>,
    bit_order: BitOrder,
    out: &mut PageWriter<impl Write + Send>,
) -> Result<(Shape, Vec<Ranked>), WriteError> {
    job.progress.begin(Phase::Dictionary, columns.iter().map(|column| column.rows as u64).sum());
    let run = dense::find(job, &columns)?.unwrap_or_default();
    let parted = columns.into_par_iter().map(|column| {
        job.progress.advance(column.rows as u64)?;
        Ok(column.part(run, job.spool)?)
    });
    let (mut columns, keys): (Vec<Ranked>, Vec<_>) = parted.collect::<Result<_, WriteError>>()?;
    let (waiting, keys): (Vec<&mut Ranked>, Vec<KeyRun>) =
        columns.iter_mut().zip(keys).filter_map(|(column, keys)| Some((column, keys?))).unzip();

    job.progress.begin(Phase::Dictionary, 0);
    let mut shape = Shape { blocks: out.position(), index: 0, stored: 0, run, bit_order };
    let mut index = Overflow::new(job.space.share(16));
    let mut encoder = DictionaryEncoder::new(&mut *out, &mut index)?;
    let encode = |keys: KeyList<()>| Ok(keys.keys().try_for_each(|key| encoder.push(key))?);
    let ranks = relay(job.space.threads, encode, |store| rank(job, keys, &mut shape, store))?;
    shape.index = shape.blocks + encoder.finish()?;
    index.copy_to(out)?;

    for (column, ranks) in waiting.into_iter().zip(ranks) {
        column.ranks = ranks;
    }
    Ok((shape, columns))
}

/// The ranks of `keys`. Those that the run does not hold are counted in `shape`, and go to `store`.
fn rank(
    job: &Job<'_>,
    keys: Vec<KeyRun>,
    Shape { run, stored, .. }: &mut Shape,
    store: &mut Deliver<'_, KeyList<()>>,
) -> Result<Vec<Tape<u32>>, WriteError> {
    let first_in_run = key::of(&Value::Int(run.first));
    let mut parcel = KeyList::default();
    let ranks = ranks::assign(job, keys, |key| {
        // A run holds every number, and all that sorts before numbers has been counted by now.
        if run.len > 0
            && let Some(int) = int_of(key)
        {
            return Ok(run.rank_of(int));
        }
        check_room(*stored, *run)?;
        parcel.push(key, ());
        if parcel.used_bytes() >= PARCEL_BYTES {
            store(take(&mut parcel))?;
        }
        let before_run = run.len > 0 && key < &first_in_run[..];
        let rank = if before_run { *stored } else { *stored + run.len };
        run.rank += u32::from(before_run);
        *stored += 1;
        Ok(rank)
    })?;
    store(parcel)?;
    Ok(ranks)
}

/// Fails if the dictionary cannot take one more value.
fn check_room(stored: u32, run: Run) -> Result<(), WriteError> {
    if u64::from(stored) + u64::from(run.len) < MAX_VALUES {
        return Ok(());
    }
    Err(WriteError::Limit(format!("a database holds at most {MAX_VALUES} distinct values")))
}

#[cfg(test)]
mod tests {
    use quadrille_spill::{Space, Spool};

    use super::*;
    use crate::Progress;

    #[test]
    fn the_value_after_the_four_billionth_is_refused() {
        let space = Space { memory: 1 << 20, threads: 1, folder: None };
        let spool = &Spool::new(space.clone());
        let job = Job { spool, space, progress: &Progress::default() };
        let add = |texts: &[&str]| {
            let keys: Vec<_> = texts.iter().map(|&text| key::of(&text.into())).collect();
            let keys = KeyRun::of(keys.iter().map(Vec::as_slice), spool).unwrap();
            let run = Run { first: 0, rank: 0, len: 2_000_000_000 };
            let stored = 1_999_999_998;
            let mut shape = Shape { blocks: 0, index: 0, stored, run, bit_order: BitOrder::Msb };
            rank(&job, vec![keys], &mut shape, &mut |_| Ok(())).map(|_| shape.ranks())
        };
        assert_eq!(add(&["a", "b"]).unwrap(), 4_000_000_000);
        let refusal = add(&["a", "b", "c"]).unwrap_err().to_string();
        assert_eq!(refusal, "a database holds at most 4000000000 distinct values");
    }
}
