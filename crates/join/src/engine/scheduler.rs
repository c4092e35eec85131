//! Handing cells to threads.
//!
//! The caller's thread does the work. A helper starts only when there is a cell for it, so a small
//! query never pays for one; and since helpers belong to one query, a slow consumer stalls no other.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::Scope;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::cell::Cell;
use super::executor::Worker;
use super::{Join, MatchSink};
use crate::context::Context;
use crate::error::{Halt, Outcome};

/// Helpers recurse once for each variable of a rule, as the caller does.
const HELPER_STACK: usize = 8 << 20;

/// How long a thread with no cell waits before it looks whether the query was stopped.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How a worker gives work away.
pub trait Pool<'a> {
    /// How many threads would have nothing to do even if they took every waiting cell.
    fn idle(&self) -> usize;
    /// Leaves a cell for any thread. If `urgent`, a helper may be started for it.
    fn offer(&self, cell: Cell<'a>, urgent: bool);
}

struct Shared<'a> {
    context: &'a Context<'a>,
    join: &'a Join<'a>,
    sink: &'a MatchSink<'a>,
    halted: &'a AtomicBool,
    /// Cells that are waiting or being worked on. Changed only with `state` locked.
    unfinished: AtomicUsize,
    state: Mutex<State<'a>>,
    changed: Condvar,
}

struct State<'a> {
    /// Newest last. Taking from the end keeps few cells waiting, and their key sets short-lived.
    waiting: Vec<Cell<'a>>,
    threads: usize,
    failure: Option<Halt>,
}

struct Handle<'scope, 'env, 'a> {
    scope: &'scope Scope<'scope, 'env>,
    shared: &'env Shared<'a>,
}

/// Runs `join` to its end, or until something halts it.
pub fn run<'a>(context: &'a Context<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Outcome {
    let halted = &AtomicBool::new(false);
    let state = Mutex::new(State { waiting: Vec::new(), threads: 1, failure: None });
    let shared = Shared {
        context,
        join,
        sink,
        halted,
        unfinished: AtomicUsize::new(1),
        state,
        changed: Condvar::new(),
    };
    std::thread::scope(|scope| Handle { scope, shared: &shared }.work(Some(Cell::root(join))));
    shared.state.into_inner().failure.map_or(Ok(()), Err)
}

impl<'a> Handle<'_, '_, 'a> {
    fn work(&self, mut first: Option<Cell<'a>>) {
        let shared = self.shared;
        let _guard = HaltOnPanic(shared);
        let mut worker = Worker::new(shared.context.meter(shared.halted), shared.join, shared.sink);
        while let Some(cell) = first.take().or_else(|| shared.take()) {
            let outcome = worker.run(cell, self);
            let mut state = shared.state.lock();
            if let Err(halt) = outcome {
                // Other threads will stop with `Enough`; the first cause is the one to report.
                state.failure.get_or_insert(halt);
                shared.halted.store(true, Relaxed);
            }
            if shared.unfinished.fetch_sub(1, Relaxed) == 1 || state.failure.is_some() {
                shared.changed.notify_all();
            }
        }
    }
}

impl<'a> Shared<'a> {
    fn take(&self) -> Option<Cell<'a>> {
        let mut state = self.state.lock();
        while !self.halted.load(Relaxed) && self.unfinished.load(Relaxed) > 0 {
            if let Some(cell) = state.waiting.pop() {
                return Some(cell);
            }
            // An interrupt may answer only on the caller's thread, so a waiting thread asks too.
            if self.changed.wait_for(&mut state, POLL_INTERVAL).timed_out()
                && let Err(halt) = MutexGuard::unlocked(&mut state, || self.context.check())
            {
                state.failure.get_or_insert(halt);
                self.halted.store(true, Relaxed);
            }
        }
        None
    }
}

impl<'a> Pool<'a> for Handle<'_, '_, 'a> {
    fn idle(&self) -> usize {
        self.shared.context.memory.threads.saturating_sub(self.shared.unfinished.load(Relaxed))
    }

    fn offer(&self, cell: Cell<'a>, urgent: bool) {
        let Self { scope, shared } = *self;
        let mut state = shared.state.lock();
        state.waiting.push(cell);
        shared.unfinished.fetch_add(1, Relaxed);
        if !shared.changed.notify_one() && urgent && state.threads < shared.context.memory.threads {
            state.threads += 1;
            drop(state);
            // If the system has no thread to give, the cell waits for one that is running.
            let helper = std::thread::Builder::new().stack_size(HELPER_STACK);
            drop(helper.spawn_scoped(scope, move || Handle { scope, shared }.work(None)));
        }
    }
}

/// Releases the other threads if a caller's sink panics, so that the panic can reach the caller.
struct HaltOnPanic<'s, 'a>(&'s Shared<'a>);

impl Drop for HaltOnPanic<'_, '_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _state = self.0.state.lock();
            self.0.halted.store(true, Relaxed);
            self.0.changed.notify_all();
        }
    }
}
