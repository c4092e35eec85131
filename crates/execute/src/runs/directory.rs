//! Finding the rows of a run that start with some codes.

use quadrille_format::Code;
use quadrille_kernel::Kernel;

use super::memory::{RunMemory, WordWriter, Words};
use crate::error::{ExecuteError, Flow};
use crate::rows::search::partition_point;

/// A directory may have this many words of bits for each row, so that most buckets are one code.
const WORDS_PER_ROW: usize = 8;
/// But past this many words, it has only this many bits for each row.
const CHEAP_WORDS: usize = 1 << 18;
const BITS_PER_ROW: usize = 8;
/// The numbers that are gathered before they are written.
const CHUNK_WORDS: usize = 1 << 13;

/// Where the rows of each *bucket* start: of the codes that agree on all but their low bits.
pub struct Directory {
    least: u32,
    /// How many the low bits are.
    shift: u32,
    /// A bit for each bucket, which is set if it has rows. Each word of them comes with the number of set bits before
    /// it, and the last is empty.
    bits: Words,
    /// Where the rows of each set bit start, and where the last end.
    starts: Words,
}

/// The rows that one of some keys has.
#[derive(Clone, Copy, Default)]
pub struct Hit {
    /// The place of the key.
    pub key: u32,
    pub start: u32,
    pub end: u32,
}

impl Directory {
    /// The directory of some ascending rows of so many `words`, of which there is at least one.
    pub fn of(words: &[u32], width: usize, memory: &RunMemory<'_>) -> Flow<Self> {
        let too_many =
            |_| ExecuteError::overflow("a recursion has more rows than 32 bits can number");
        let rows = u32::try_from(words.len() / width).map_err(too_many)? as usize;
        let (least, most) =
            (words[0], (BITS_PER_ROW * rows).max(32 * CHEAP_WORDS.min(WORDS_PER_ROW * rows)));
        let range = (words[words.len() - width] - least) as usize;
        let shift = (range / most).checked_ilog2().map_or(0, |bits| bits + 1);
        let pairs = (range >> shift) / 32 + 2;
        let [mut bits, mut starts] =
            [2 * pairs, rows + 1].map(|words| WordWriter::new(memory, words));
        let (mut row, mut before, mut last) = (0, 0, usize::MAX);
        let (mut chunk, mut firsts) = (Vec::new(), vec![0; CHUNK_WORDS.min(rows) + 1]);
        for first in (0..pairs).step_by(CHUNK_WORDS) {
            chunk.clear();
            chunk.resize(CHUNK_WORDS.min(pairs - first), [0u32; 2]);
            let mut len = 0;
            while let Some(bucket) =
                words.get(row * width).map(|code| (code - least) as usize >> shift)
                && let Some([word, _]) = chunk.get_mut(bucket / 32 - first)
            {
                *word |= 1 << (bucket % 32);
                firsts[len] = row as u32;
                (len, last, row) = (len + usize::from(bucket != last), bucket, row + 1);
                if len == firsts.len() {
                    starts.extend(&firsts[..std::mem::take(&mut len)])?;
                }
            }
            starts.extend(&firsts[..len])?;
            memory.context.kernel.tuned(
                #[inline(always)]
                || {
                    chunk.iter_mut().for_each(|[word, count]| {
                        (*count, before) = (before, before + word.count_ones())
                    })
                },
            );
            bits.extend(chunk.as_flattened())?;
        }
        starts.extend(&[rows as u32])?;
        Ok(Self { least, shift, bits: bits.finish()?, starts: starts.finish()? })
    }

    /// Those of some keys that its rows of so many `words` start with. `keys` has each of their columns.
    pub fn find(&self, kernel: Kernel, words: &[u32], width: usize, keys: &[&[Code]]) -> Vec<Hit> {
        let (bits, starts) = (self.bits.get().as_chunks::<2>().0, self.starts.get());
        let (mut hits, mut len) = (vec![Hit::default(); keys[0].len() + 1], 0);
        kernel.tuned(
            #[inline(always)]
            || {
                for (key, code) in (0..).zip(keys[0]) {
                    let bucket = u64::from(code.0).wrapping_sub(self.least.into()) >> self.shift;
                    let [word, before] = bits[((bucket / 32) as usize).min(bits.len() - 1)];
                    let start = before + (word & ((1 << (bucket % 32)) - 1)).count_ones();
                    hits[len] = Hit { key, start, end: 0 };
                    len += (word >> (bucket % 32) & 1) as usize;
                }
            },
        );
        hits.truncate(len);
        for hit in &mut hits {
            (hit.start, hit.end) = (starts[hit.start as usize], starts[hit.start as usize + 1]);
        }
        for (column, codes) in keys.iter().enumerate().skip(usize::from(self.shift == 0)) {
            let mut len = 0;
            for place in 0..hits.len() {
                let Hit { key, start, end } = hits[place];
                let (code, stored) =
                    (codes[key as usize].0, |row: usize| words[row * width + column]);
                let start = partition_point(start as usize..end as usize, |row| stored(row) < code);
                let end = partition_point(start..end as usize, |row| stored(row) <= code);
                hits[len] = Hit { key, start: start as u32, end: end as u32 };
                len += usize::from(start < end);
            }
            hits.truncate(len);
        }
        hits
    }
}
