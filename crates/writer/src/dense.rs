//! Deciding whether the integers are dense enough to be their own codes.

use std::ops::RangeInclusive;

use quadrille_spill::Spool;

use crate::chunk::{Staged, int_of, words};
use crate::{Progress, WriteError};

/// The run may hold this many integers for each one that occurs. A gap costs up to two bits a code;
/// in return the integers need no dictionary, no sort to load and no lookup to decode.
const MAX_SPARSENESS: u64 = 4;
/// The run leaves at least half of all codes to other values.
const MAX_LEN: u64 = 1 << 31;

/// The integers from the least to the greatest, if every number is whole and they are dense.
/// Counts them in a bitmap of at most `memory` bytes, in several passes if need be.
pub fn find(
    columns: &[(&Staged, usize)],
    spool: &Spool,
    memory: usize,
    progress: &Progress,
) -> Result<Option<RangeInclusive<i64>>, WriteError> {
    let with_ints =
        || columns.iter().filter_map(|&(column, rows)| Some((column, column.ints?, rows as u64)));
    let extremes =
        with_ints().map(|(_, extremes, _)| extremes).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let Some((min, max)) = extremes else { return Ok(None) };
    let len = max.abs_diff(min).saturating_add(1);
    let needed = len.div_ceil(MAX_SPARSENESS);
    let cells: u64 = with_ints().map(|(_, _, rows)| rows).sum();
    if len > MAX_LEN || cells < needed || columns.iter().any(|(column, _)| column.fractions) {
        return Ok(None);
    }

    let (slice, mut distinct) = (len.min(8 * memory as u64), 0);
    for start in (0..len).step_by(slice as usize).map(|step| min + step as i64) {
        let mut seen = vec![0u64; slice.div_ceil(64) as usize];
        let mut mark = |int: i64| {
            let bit = int.wrapping_sub(start) as u64;
            if bit < slice {
                seen[(bit / 64) as usize] |= 1 << (bit % 64);
            }
        };
        for (column, _, _) in with_ints().filter(|(_, (_, greatest), _)| *greatest >= start) {
            progress.advance(0)?;
            match column.offsets(spool)? {
                Some((least, offsets)) => {
                    words(&offsets).for_each(|offset| mark(least + i64::from(offset)))
                }
                None => column.keyed(spool)?.keys().filter_map(int_of).for_each(&mut mark),
            }
        }
        distinct += seen.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
    }
    Ok((distinct >= needed).then_some(min..=max))
}
