//! Counting one thread's work, and stopping it when it should.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::JoinError;
use crate::context::Context;
use crate::error::{Halt, Outcome};

/// The unit of work is one row of a leaf. An inner node counts as this many, and so does each atom
/// and variable of a new cell.
pub const NODE_WORK: u64 = 16;
/// Work between looks at the clock and the cancel handles; some tens of microseconds.
const CHECK_EVERY: u64 = 1 << 14;

/// One thread's count of its work. Every loop of the executor feeds one,
/// so every loop can be stopped.
pub struct Meter<'m> {
    pub context: &'m Context<'m>,
    pub halted: &'m AtomicBool,
    pub nodes: u64,
    work: u64,
    next_check: u64,
    allowance: u64,
    trial_work: u64,
}

impl<'m> Meter<'m> {
    /// A meter that stops when `halted` is set.
    pub fn new(context: &'m Context<'m>, halted: &'m AtomicBool) -> Self {
        Self {
            context,
            halted,
            nodes: 0,
            work: 0,
            next_check: CHECK_EVERY,
            allowance: u64::MAX,
            trial_work: context.options.trial_work,
        }
    }

    /// The work counted so far.
    #[inline]
    pub fn work(&self) -> u64 {
        self.work
    }

    #[inline(always)]
    pub fn spend(&mut self, work: u64) -> Outcome {
        self.work += work;
        if self.work < self.next_check { Ok(()) } else { self.check() }
    }

    /// Makes [`Meter::spend`] fail with [`Halt::Outgrown`] after about `work` more.
    pub fn allow(&mut self, work: u64) {
        self.allowance = self.work.saturating_add(work);
    }

    /// Lets the work run on, for a move that can no longer be abandoned.
    pub fn allow_all(&mut self) {
        self.allowance = u64::MAX;
    }

    /// Lets the work run past a trial's limit, where starting over with threads could gain nothing.
    pub fn end_trial(&mut self) {
        self.trial_work = u64::MAX;
    }

    /// What is left of the allowance.
    pub fn allowance(&self) -> u64 {
        self.allowance.saturating_sub(self.work)
    }

    #[cold]
    fn check(&mut self) -> Outcome {
        self.next_check = self.work + CHECK_EVERY;
        self.context.check()?;
        if self.halted.load(Relaxed) {
            Err(Halt::Enough)
        } else if self.work + self.context.work.load(Relaxed) > self.trial_work {
            Err(JoinError::TrialOver.into())
        } else if self.work > self.allowance {
            Err(Halt::Outgrown)
        } else {
            Ok(())
        }
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        self.context.nodes.fetch_add(self.nodes, Relaxed);
        self.context.work.fetch_add(self.work, Relaxed);
    }
}
