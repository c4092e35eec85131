//! One thread's fixed scratch.

use parking_lot::Mutex;

use crate::error::{Halt, Outcome};
use crate::memory::{Lease, Memory};

/// Emptied halves that earlier queries have left. The system takes longer to hand out fresh pages
/// than a small join takes to fill them, so a few are kept, at under 1 MiB each.
static SPARE_HALVES: Mutex<Vec<Vec<u32>>> = Mutex::new(Vec::new());
const MAX_SPARE_HALVES: usize = 8;

/// Two halves, each of which grows on demand to a fixed limit.
pub struct Scratch<'a> {
    /// The atoms' tables.
    pub tables: Vec<u32>,
    /// One atom's rows on their way into a table; then the search's marks, lists and memos.
    pub spare: Vec<u32>,
    pub half_words: usize,
    pub lease: Lease<'a>,
}

/// The words in each half of `bytes` of scratch; an eighth is left for scans and the emitter.
pub fn half_words(bytes: usize) -> usize {
    bytes / 16 * 7 / 4
}

impl<'a> Scratch<'a> {
    pub fn new(memory: &'a Memory) -> Self {
        Self {
            tables: Vec::new(),
            spare: Vec::new(),
            half_words: half_words(memory.scratch),
            lease: memory.lease(),
        }
    }
}

/// Makes `half` at least `words` long, unless that is past `limit`.
#[inline(always)]
pub fn grow(half: &mut Vec<u32>, words: usize, limit: usize) -> Outcome {
    if words <= half.len() { Ok(()) } else { lengthen(half, words, limit) }
}

fn lengthen(half: &mut Vec<u32>, words: usize, limit: usize) -> Outcome {
    if words > limit {
        return Err(Halt::Outgrown);
    }
    // The lock is only ever tried, so a process that forks while it is held does not hang.
    if half.capacity() == 0 {
        *half = SPARE_HALVES.try_lock().and_then(|mut halves| halves.pop()).unwrap_or_default();
    }
    if words > half.capacity() {
        half.reserve_exact((2 * half.capacity()).clamp(words, limit) - half.len());
    }
    half.resize(words, 0);
    Ok(())
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        if self.tables.capacity() + self.spare.capacity() == 0 {
            return;
        }
        let Some(mut spare) = SPARE_HALVES.try_lock() else { return };
        for half in [&mut self.tables, &mut self.spare] {
            if half.capacity() > 0 && spare.len() < MAX_SPARE_HALVES {
                half.clear();
                spare.push(std::mem::take(half));
            }
        }
    }
}
