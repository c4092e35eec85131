//! What all the joins and threads of one query share.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use quadrille_kernel::Kernel;

use super::error::JoinError;
use super::memory::Memory;
use super::scratch::{ScratchPool, ScratchSize};

/// How often a thread that only waits asks the [`Interrupt`]s.
pub const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Asked now and then, from any of a query's threads, whether to give up.
pub type Interrupt = Arc<dyn Fn() -> bool + Send + Sync>;

/// Which moves the executor may make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Whichever move is cheapest for each cell, with lockstep as the safeguard.
    #[default]
    Auto,
    /// Only split: Radix Triejoin as its paper gives it.
    Lockstep,
}

/// What can end a query before its answer is whole.
#[derive(Clone, Default)]
pub struct StopConditions {
    /// How long it may take.
    pub timeout: Option<Duration>,
    /// What else can stop it.
    pub interrupts: Vec<Interrupt>,
}

/// The settings, the resources and the counters of one query.
pub struct Context<'a> {
    /// The kernels to use.
    pub kernel: Kernel,
    /// Which moves to make.
    pub strategy: Strategy,
    /// The scratch of each thread.
    pub scratch: ScratchSize,
    /// Where scratch comes from, and goes back to.
    pub pool: &'a ScratchPool,
    /// The count of the memory held.
    pub memory: Memory,
    /// The threads that may still be started. The caller's is not among them.
    pub spare_threads: AtomicUsize,
    /// What can end the query early.
    pub watch: &'a StopConditions,
    /// When it began.
    pub started: Instant,
    /// The inner nodes and leaves visited.
    pub nodes: AtomicU64,
    /// The counted work: rows of leaves read, and codes tried in joining them.
    pub work: AtomicU64,
}

impl Context<'_> {
    /// The threads that some work could have now, the caller's included.
    pub(crate) fn free_threads(&self) -> usize {
        1 + self.spare_threads.load(Relaxed)
    }

    /// Fails if the query has been cancelled, or has run out of time.
    pub fn check(&self) -> Result<(), JoinError> {
        let StopConditions { timeout, interrupts } = self.watch;
        if interrupts.iter().any(|interrupt| interrupt()) {
            Err(JoinError::Cancelled)
        } else if let Some(timeout) = timeout.filter(|&timeout| self.started.elapsed() > timeout) {
            Err(JoinError::TimedOut(timeout))
        } else {
            Ok(())
        }
    }
}
