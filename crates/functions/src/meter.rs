//! Counting the work of kernels, so that a long one can be stopped.

use std::cell::Cell;

use crate::fault::{Fault, RowResult};

/// The steps between two looks at the clock. One step is about one character of one comparison.
const STEPS_PER_LOOK: usize = 1 << 14;

/// The steps of one evaluation. A kernel counts whatever can take longer than reading its arguments.
#[derive(Default)]
pub struct Meter<'w> {
    /// Asked now and then whether to give up. Without one, the first look stops the evaluation.
    watch: Option<&'w dyn Fn() -> bool>,
    steps: Cell<usize>,
    /// The steps that may be taken before the next look.
    allowance: Cell<usize>,
    is_stopped: Cell<bool>,
}

impl<'w> Meter<'w> {
    /// A meter that stops once `watch` says so.
    pub fn watched(watch: &'w dyn Fn() -> bool) -> Self {
        Self { watch: Some(watch), ..Self::bounded(STEPS_PER_LOOK) }
    }

    /// A meter that stops after so many `steps`, for where nothing else could stop it.
    pub fn bounded(steps: usize) -> Self {
        Self { allowance: steps.into(), ..Self::default() }
    }

    /// Counts some `steps` that are about to be taken, and fails if they should not be.
    #[inline]
    pub fn spend(&self, steps: usize) -> RowResult<()> {
        match self.allowance.get().checked_sub(steps) {
            Some(rest) => self.allowance.set(rest),
            None => self.look()?,
        }
        Ok(self.steps.update(|before| before.wrapping_add(steps)))
    }

    /// Counts the `bytes` that a kernel is about to read once. Those are no reason to stop unless
    /// the meter is watched, since they are at most the text of a query.
    pub fn read(&self, bytes: usize) -> RowResult<()> {
        self.watch.map_or(Ok(()), |_| self.spend(bytes))
    }

    #[cold]
    fn look(&self) -> RowResult<()> {
        self.is_stopped.set(self.is_stopped() || self.watch.is_none_or(|watch| watch()));
        self.allowance.set(if self.is_stopped() { 0 } else { STEPS_PER_LOOK });
        if self.is_stopped() { Err(Fault::Stopped) } else { Ok(()) }
    }

    /// The steps so far.
    pub fn steps(&self) -> usize {
        self.steps.get()
    }

    /// Whether it has stopped a kernel, whose results then mean nothing.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped.get()
    }
}
