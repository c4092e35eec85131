//! Ending a wait for a remote page.
//!
//! A wait happens where a page is first touched, far below whatever knows the query. So the limit
//! belongs to the thread, and a thread that is started for a query is given that of its parent.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::FetchFailure;

thread_local! {
    static CURRENT: RefCell<WaitLimit> = const { RefCell::new(WaitLimit::new()) };
}

/// What ends a wait for a remote database, in calls that have no timeout or cancel handle of their
/// own: opening, preparing, verifying, lookups and cursors. It has no effect on a local database.
#[derive(Clone, Default)]
#[must_use = "a limit does nothing until it is applied"]
pub struct WaitLimit {
    deadline: Option<Instant>,
    interrupts: Vec<Arc<dyn Fn() -> bool + Send + Sync>>,
}

impl WaitLimit {
    /// A limit that ends no wait.
    pub const fn new() -> Self {
        Self { deadline: None, interrupts: Vec::new() }
    }

    /// Ends every wait that goes on after this much time from now.
    pub fn timeout(self, timeout: Duration) -> Self {
        let deadline = self.deadline.into_iter().chain(Instant::now().checked_add(timeout)).min();
        Self { deadline, ..self }
    }

    /// Ends a wait when `should_stop` says so. The waiting thread asks it at least every 50 ms.
    pub fn cancel_if(mut self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.interrupts.push(Arc::new(should_stop));
        self
    }

    /// Does `work` on this thread, under this limit and any that is in force already.
    pub fn apply<T>(&self, work: impl FnOnce() -> T) -> T {
        let _entered = self.enter();
        work()
    }

    /// The same until the result is dropped.
    #[doc(hidden)]
    pub fn enter(&self) -> impl Sized + use<> {
        struct Restore(WaitLimit);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(std::mem::take(&mut self.0));
            }
        }
        let mut both = Self::current();
        both.deadline = both.deadline.into_iter().chain(self.deadline).min();
        both.interrupts.extend_from_slice(&self.interrupts);
        Restore(CURRENT.replace(both))
    }

    /// The limit that is in force on this thread.
    #[doc(hidden)]
    pub fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    /// `work` for another thread, under the limit of this one.
    #[doc(hidden)]
    pub fn pass_on<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
        let limit = Self::current();
        move || limit.apply(work)
    }

    /// Fails if this thread is to wait no longer.
    #[doc(hidden)]
    pub fn check() -> Result<(), FetchFailure> {
        // An interrupt may run a signal's handler, which may start a query under a limit of its own.
        let Self { deadline, interrupts } = Self::current();
        if interrupts.iter().any(|interrupt| interrupt()) {
            Err(FetchFailure::Cancelled)
        } else if deadline.is_some_and(|deadline| Instant::now() > deadline) {
            Err(FetchFailure::TimedOut)
        } else {
            Ok(())
        }
    }
}

impl fmt::Debug for WaitLimit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WaitLimit").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}
