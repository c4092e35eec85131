//! The first pass: writing the dictionary, and telling each staged column its ranks.

use std::io::Write;
use std::mem::take;

use quadrille_format::dictionary::{DictionaryEncoder, DictionaryShape, IntRange, PendingKeys};
use quadrille_format::page::PageWriter;
use quadrille_format::{BitOrder, MAX_VALUES};
use quadrille_spill::{KeyList, KeyRun, Overflow, Tape};
use quadrille_value::{Value, key};
use rayon::prelude::*;

use crate::context::WriteContext;
use crate::pipeline::{Deliver, PIECE_BYTES, pipeline};
use crate::staged::{RankedColumn, StagedColumn, int_of};
use crate::{Phase, WriteError, dense, ranks};

/// The index and the open block each keep this share of the memory, and spill the rest.
const OVERFLOW_SHARE: usize = 16;

/// Writes the dictionary of `columns`, and returns them in the same order.
pub fn write(
    context: &WriteContext<'_>,
    columns: Vec<StagedColumn>,
    bit_order: BitOrder,
    out: &mut PageWriter<impl Write + Send>,
) -> Result<(DictionaryShape, Vec<RankedColumn>), WriteError> {
    context
        .progress
        .begin(Phase::Dictionary, columns.iter().map(|column| column.rows as u64).sum());
    let range = dense::find(context, &columns)?.unwrap_or_default();
    let parted = columns.into_par_iter().map(|column| {
        context.progress.advance(column.rows as u64)?;
        Ok(column.part(range, context.spool)?)
    });
    let (mut columns, keys): (Vec<RankedColumn>, Vec<_>) =
        parted.collect::<Result<_, WriteError>>()?;
    let (waiting, keys): (Vec<&mut RankedColumn>, Vec<KeyRun>) =
        columns.iter_mut().zip(keys).filter_map(|(column, keys)| Some((column, keys?))).unzip();

    context.progress.begin(Phase::Dictionary, 0);
    let mut shape =
        DictionaryShape { blocks: out.position(), index: 0, stored: 0, range, bit_order };
    let overflow = || Overflow::new(context.space.share(OVERFLOW_SHARE));
    let mut index = overflow();
    let mut encoder = DictionaryEncoder::new(&mut *out, &mut index, overflow(), true)?;
    let encode = |keys: KeyList<()>| Ok(keys.keys().try_for_each(|key| encoder.push(key))?);
    let ranks =
        pipeline(context.space.threads, encode, |store| rank(context, keys, &mut shape, store))?;
    shape.index = shape.blocks + encoder.finish()?;
    index.move_to(out)?;

    for (column, ranks) in waiting.into_iter().zip(ranks) {
        column.ranks = ranks;
    }
    Ok((shape, columns))
}

/// The ranks of `keys`. Those that the range does not hold are counted in `shape`, and go to
/// `store`.
fn rank(
    context: &WriteContext<'_>,
    keys: Vec<KeyRun>,
    DictionaryShape { range, stored, .. }: &mut DictionaryShape,
    store: &mut Deliver<'_, KeyList<()>>,
) -> Result<Vec<Tape<u32>>, WriteError> {
    let first_in_range = key::of(&Value::Int(range.first));
    let mut piece = KeyList::default();
    let ranks = ranks::assign(context, keys, |key| {
        // A range holds every number, and all that sorts before numbers has been counted by now.
        if range.len > 0
            && let Some(rank) = int_of(key).and_then(|int| range.rank_of(int))
        {
            return Ok(rank);
        }
        check_room(*stored, *range)?;
        piece.push(key, ());
        if piece.used_bytes() >= PIECE_BYTES {
            store(take(&mut piece))?;
        }
        let before_range = range.len > 0 && key < &first_in_range[..];
        let rank = if before_range { *stored } else { *stored + range.len };
        range.rank += u32::from(before_range);
        *stored += 1;
        Ok(rank)
    })?;
    store(piece)?;
    Ok(ranks)
}

/// Fails if the dictionary cannot take one more value.
fn check_room(stored: u32, range: IntRange) -> Result<(), WriteError> {
    if u64::from(stored) + u64::from(range.len) < MAX_VALUES {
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
        let space = Space::new(1 << 20, 1);
        let spool = &Spool::new(space.clone());
        let context =
            WriteContext { spool, space, batch_bytes: 1 << 12, progress: &Progress::default() };
        let add = |texts: &[&str]| {
            let keys: Vec<_> = texts.iter().map(|&text| key::of(&text.into())).collect();
            let keys = KeyRun::of(keys.iter().map(Vec::as_slice), spool).unwrap();
            let range = IntRange { first: 0, rank: 0, len: 2_000_000_000 };
            let stored = 1_999_999_998;
            let mut shape =
                DictionaryShape { blocks: 0, index: 0, stored, range, bit_order: BitOrder::Msb };
            rank(&context, vec![keys], &mut shape, &mut |_| Ok(())).map(|_| shape.ranks())
        };
        assert_eq!(add(&["a", "b"]).unwrap(), 4_000_000_000);
        let refusal = add(&["a", "b", "c"]).unwrap_err().to_string();
        assert_eq!(refusal, "a database holds at most 4000000000 distinct values");
    }
}
