//! The memory that hash tables and kept views share.
//!
//! Most of those are small, and which is large is not known before the query runs. So each takes what
//! it needs, as long as that leaves some for the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use quadrille_join::Lease;

/// This share of it is always granted, so that small tables never spill.
const LEAST_SHARE: usize = 64;

/// Rows are numbered in 32 bits.
const MAX_BYTES: usize = 1 << 32;

#[derive(Clone)]
pub struct SharedMemory {
    bytes: usize,
    held: Arc<AtomicUsize>,
}

/// The part of it that one holder has.
pub struct Grant {
    memory: SharedMemory,
    bytes: usize,
    lease: Option<Lease>,
}

impl SharedMemory {
    pub fn new(bytes: usize) -> Self {
        Self { bytes, held: Arc::default() }
    }

    /// A grant of nothing yet, which counts what it holds by this `lease`, unless its holder does.
    pub fn grant(&self, lease: Option<Lease>) -> Grant {
        Grant { memory: self.clone(), bytes: 0, lease }
    }
}

impl Grant {
    /// The most bytes that it may hold at present.
    pub fn room(&self) -> usize {
        let SharedMemory { bytes, held } = &self.memory;
        let free = (bytes + self.bytes).saturating_sub(held.load(Relaxed));
        (free / 8 * 7).max(bytes / LEAST_SHARE).min(MAX_BYTES)
    }

    /// Holds at least so many `bytes` from now on, if there is room for them, and returns whether there is.
    pub fn reserve(&mut self, bytes: usize) -> bool {
        bytes <= self.bytes || bytes <= self.room() && self.hold(bytes)
    }

    /// Holds so many `bytes` from now on, and returns whether there is room for them.
    pub fn hold(&mut self, bytes: usize) -> bool {
        self.memory.held.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
        self.lease.iter_mut().for_each(|lease| lease.set(bytes));
        bytes <= self.room()
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.hold(0);
    }
}
