//! Dividing the memory budget, and keeping count of what is held.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Halt, Outcome};
use crate::options::MIN_MEMORY;

/// The most scratch a thread has, whatever the budget.
/// No stored relation is ever indexed beyond it.
const MAX_SCRATCH: usize = 2 << 20;
/// With less scratch than this each, fewer threads do better.
const MIN_SCRATCH: usize = MIN_MEMORY / 2;

/// A query's memory budget, in three parts: scratch, key sets, and the stages after the join.
pub struct Memory {
    /// The threads that the budget has scratch for.
    pub threads: usize,
    /// The bytes of scratch for each.
    pub scratch: usize,
    /// The bytes for each stage that holds rows.
    pub stage: usize,
    keys_limit: usize,
    keys: AtomicUsize,
    held: AtomicUsize,
    peak: AtomicUsize,
}

impl Memory {
    /// Divides `budget`, for a query with up to `stages` stages holding rows at once.
    pub fn new(budget: usize, threads: usize, stages: usize) -> Self {
        let threads = threads.clamp(1, budget / 2 / MIN_SCRATCH);
        let scratch = (budget / 2 / threads).min(MAX_SCRATCH);
        // An eighth is left for the plan, the cells that wait, and rows on their way out.
        let rest = budget - threads * scratch - budget / 8;
        let stage = rest / (stages + 1);
        let [keys, held, peak] = [0; 3].map(AtomicUsize::new);
        Self { threads, scratch, stage, keys_limit: stage, keys, held, peak }
    }

    /// The part of a thread's scratch that is for one batch of rows on its way out.
    pub fn batch_bytes(&self) -> usize {
        self.scratch / 16
    }

    /// An empty lease on a part that its holder keeps within bounds.
    pub fn lease(&self) -> Lease<'_> {
        Lease { memory: self, bytes: 0, for_keys: false }
    }

    /// An empty lease on the part for key sets and counts, which all cells share.
    pub fn lease_for_keys(&self) -> Lease<'_> {
        Lease { memory: self, bytes: 0, for_keys: true }
    }

    /// The most bytes that have been held at once.
    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }
}

/// Bytes counted as held until the lease is dropped.
pub struct Lease<'m> {
    memory: &'m Memory,
    bytes: usize,
    for_keys: bool,
}

impl Lease<'_> {
    /// Counts `bytes` as held from now on.
    pub fn set(&mut self, bytes: usize) {
        let (memory, change) = (self.memory, bytes.wrapping_sub(self.bytes));
        if change == 0 {
            return;
        }
        self.bytes = bytes;
        memory.peak.fetch_max(memory.held.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
        if self.for_keys {
            memory.keys.fetch_add(change, Relaxed);
        }
    }

    /// Takes `more` bytes for key sets, unless there is no room.
    ///
    /// A lease never takes the last of it, since the cells below will need key sets too.
    pub fn grow(&mut self, more: usize) -> Outcome {
        let before = self.bytes;
        self.set(before.saturating_add(more.min(self.memory.keys_limit)));
        if self.memory.keys.load(Relaxed) + self.bytes / 4 > self.memory.keys_limit {
            self.set(before);
            return Err(Halt::Outgrown);
        }
        Ok(())
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        self.set(0);
    }
}
