//! Keeping count of the memory that a query holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The memory asked for is not to be had.
#[derive(Debug)]
pub struct NoRoom;

/// The bytes that a query holds. Only those of key sets are limited here, since all its cells
/// share them. Every other holder keeps to a share of its own.
pub struct Memory(Arc<Counters>);

struct Counters {
    keys_limit: usize,
    keys: AtomicUsize,
    held: AtomicUsize,
    peak: AtomicUsize,
}

impl Memory {
    /// Nothing held, and room for `keys_limit` bytes of key sets and their counts.
    pub fn new(keys_limit: usize) -> Self {
        let [keys, held, peak] = [0; 3].map(AtomicUsize::new);
        Self(Arc::new(Counters { keys_limit, keys, held, peak }))
    }

    /// An empty lease on a part that its holder keeps within bounds.
    pub fn lease(&self) -> Lease {
        Lease { memory: self.0.clone(), bytes: 0, for_keys: false }
    }

    /// An empty lease on the part for key sets and counts, which all cells share.
    pub(crate) fn lease_for_keys(&self) -> Lease {
        Lease { memory: self.0.clone(), bytes: 0, for_keys: true }
    }

    /// The most bytes that have been held at once.
    pub fn peak(&self) -> usize {
        self.0.peak.load(Relaxed)
    }
}

/// Bytes counted as held until the lease is dropped.
pub struct Lease {
    memory: Arc<Counters>,
    bytes: usize,
    for_keys: bool,
}

impl Lease {
    /// Counts `bytes` as held from now on.
    pub fn set(&mut self, bytes: usize) {
        let (memory, change) = (&self.memory, bytes.wrapping_sub(self.bytes));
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
    pub(crate) fn grow(&mut self, more: usize) -> Result<(), NoRoom> {
        let before = self.bytes;
        self.set(before.saturating_add(more.min(self.memory.keys_limit)));
        if self.memory.keys.load(Relaxed) + self.bytes / 4 > self.memory.keys_limit {
            self.set(before);
            return Err(NoRoom);
        }
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.set(0);
    }
}
