//! Keeping count of the memory that a query holds.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The memory asked for is not to be had.
#[derive(Debug)]
pub struct NoRoom;

/// The bytes that a query holds. Two parts are limited here: that for key sets, which all cells share, and that which
/// hash tables share. Key sets may borrow half of what is free there. Every other holder keeps to a share of its own.
#[derive(Clone)]
pub struct Memory(Arc<Counters>);

#[derive(Default)]
struct Counters {
    keys_limit: usize,
    keys: AtomicUsize,
    tables_limit: usize,
    tables: AtomicUsize,
    held: AtomicUsize,
    peak: AtomicUsize,
}

impl Memory {
    /// Nothing held, and room for so many bytes of key sets with their counts, and of hash tables.
    pub fn new(keys_limit: usize, tables_limit: usize) -> Self {
        Self(Arc::new(Counters { keys_limit, tables_limit, ..Counters::default() }))
    }

    /// The bytes for hash tables: all, and those that are taken.
    pub fn for_tables(&self) -> (usize, usize) {
        let Counters { keys_limit, keys, tables_limit, tables, .. } = &*self.0;
        (*tables_limit, tables.load(Relaxed) + keys.load(Relaxed).saturating_sub(*keys_limit))
    }

    /// Notes that a hash table which had `old` bytes now has `new` ones.
    pub fn resize_table(&self, old: usize, new: usize) {
        self.0.tables.fetch_add(new.wrapping_sub(old), Relaxed);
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
        let Counters { keys_limit, tables_limit, tables, .. } = &*self.memory;
        let (before, limit) =
            (self.bytes, keys_limit + tables_limit.saturating_sub(tables.load(Relaxed)) / 2);
        self.set(before.saturating_add(more.min(limit)));
        if self.memory.keys.load(Relaxed) + self.bytes / 4 > limit {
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
