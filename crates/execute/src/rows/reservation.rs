//! The memory pool of hash tables and materialised views.
//!
//! Their sizes are unknown before the query runs, so each reserves what it needs, and leaves part
//! of the pool for the next.

use quadrille_join::{Lease, Memory};

/// This share of the pool can always be reserved, so that small tables never spill.
const LEAST_SHARE: usize = 64;

/// Rows are numbered in 32 bits.
const MAX_BYTES: usize = 1 << 32;

/// The bytes of the pool that one hash table or view has reserved.
pub struct Reservation {
    memory: Memory,
    bytes: usize,
    lease: Option<Lease>,
}

impl Reservation {
    /// A reservation of nothing yet, which counts what it holds by this `lease`, unless its holder does.
    pub fn new(memory: &Memory, lease: Option<Lease>) -> Self {
        Self { memory: memory.clone(), bytes: 0, lease }
    }

    /// The most bytes that it may hold at present.
    pub fn room(&self) -> usize {
        let (all, taken) = self.memory.for_tables();
        let free = (all + self.bytes).saturating_sub(taken);
        (free / 8 * 7).max(all / LEAST_SHARE).min(MAX_BYTES)
    }

    /// Holds at least so many `bytes` from now on, if there is room for them, and returns whether there is.
    pub fn reserve(&mut self, bytes: usize) -> bool {
        bytes <= self.bytes || bytes <= self.room() && self.hold(bytes)
    }

    /// Holds so many `bytes` from now on, and returns whether there is room for them.
    pub fn hold(&mut self, bytes: usize) -> bool {
        self.memory.resize_table(self.bytes, bytes);
        self.bytes = bytes;
        self.lease.iter_mut().for_each(|lease| lease.set(bytes));
        bytes <= self.room()
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.hold(0);
    }
}
