//! Deciding whether the integers are dense enough to be their own codes.

use quadrille_format::dictionary::IntRange;

use crate::WriteError;
use crate::context::WriteContext;
use crate::staged::StagedColumn;

/// The range may hold this many integers for each one that occurs. A gap costs up to two bits a
/// code; in return the integers need no dictionary, no sort to load and no lookup to decode.
const MAX_SPARSENESS: u64 = 4;
/// The range leaves at least half of all codes to other values.
const MAX_LEN: u64 = 1 << 31;

/// The integers from the least to the greatest, if every number is whole and they are dense.
/// Counts them in a bitmap, in several passes if it does not fit, and only until there are enough.
pub fn find(
    context: &WriteContext<'_>,
    columns: &[StagedColumn],
) -> Result<Option<IntRange>, WriteError> {
    let with_ints = || columns.iter().filter_map(|column| Some((column, column.ints?)));
    let extremes = with_ints().map(|(_, ints)| ints).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let Some((min, max)) = extremes else { return Ok(None) };
    let len = max.abs_diff(min).saturating_add(1);
    let needed = len.div_ceil(MAX_SPARSENESS);
    let rows: u64 = with_ints().map(|(column, _)| column.rows as u64).sum();
    if len > MAX_LEN || rows < needed || columns.iter().any(|column| column.fractions) {
        return Ok(None);
    }

    let slice = len.min((context.space.memory as u64 / 2).saturating_mul(8));
    let mut distinct = 0;
    for start in (0..len).step_by(slice as usize).map(|step| min + step as i64) {
        let mut seen = vec![0u64; slice.div_ceil(64) as usize];
        for (column, _) in with_ints().filter(|(_, (_, greatest))| *greatest >= start) {
            context.progress.advance(0)?;
            column.for_each_int(context.spool, |int| {
                let bit = int.wrapping_sub(start) as u64;
                if bit < slice {
                    let word = &mut seen[(bit / 64) as usize];
                    distinct += !*word >> (bit % 64) & 1;
                    *word |= 1 << (bit % 64);
                }
            })?;
            if distinct >= needed {
                return Ok(Some(IntRange { first: min, rank: 0, len: len as u32 }));
            }
        }
    }
    Ok(None)
}
