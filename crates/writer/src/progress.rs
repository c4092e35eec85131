//! How far a load has come, for another thread to watch or stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use crate::WriteError;

/// A stage of a load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Reading the input; counted in bytes.
    #[default]
    Reading,
    /// Merging the distinct values; each is counted once for every merge.
    Dictionary,
    /// Sorting and writing the rows; each is counted once for either.
    Tries,
}

/// A shared view of a running load. Clones watch the same load.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<ProgressState>);

#[derive(Debug, Default)]
struct ProgressState {
    phase: Mutex<(Phase, u64)>,
    done: AtomicU64,
    cancelled: AtomicBool,
}

impl Progress {
    /// The phase, the work done in it, and its total work (0 if unknown).
    pub fn now(&self) -> (Phase, u64, u64) {
        let (phase, total) = *self.0.phase.lock();
        (phase, self.0.done.load(Relaxed), total)
    }

    /// Makes the load fail soon, leaving no file.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// Starts a phase.
    pub fn begin(&self, phase: Phase, total: u64) {
        *self.0.phase.lock() = (phase, total);
        self.0.done.store(0, Relaxed);
    }

    /// Counts work done, and fails if the load was cancelled.
    pub fn advance(&self, work: u64) -> Result<(), WriteError> {
        self.0.done.fetch_add(work, Relaxed);
        if self.0.cancelled.load(Relaxed) { Err(WriteError::Cancelled) } else { Ok(()) }
    }

    /// Revises the phase's total, given the work that is left.
    pub(crate) fn expect(&self, left: u64) {
        self.0.phase.lock().1 = self.0.done.load(Relaxed) + left;
    }

    /// A counter for work that comes one unit at a time.
    pub(crate) fn ticker(&self) -> impl FnMut() -> Result<(), WriteError> {
        const STRIDE: u64 = 1 << 12;
        let mut ticks = 0u64;
        move || {
            ticks += 1;
            if ticks.is_multiple_of(STRIDE) { self.advance(STRIDE) } else { Ok(()) }
        }
    }
}
