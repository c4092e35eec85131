//! Handing cells to threads.
//!
//! The caller's thread does the work. A helper starts only when there is a cell for it, so a small
//! query never pays for one; and since helpers belong to one query,
//! a slow consumer stalls no other.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::Scope;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::cell::Cell;
use super::executor::Worker;
use super::{Join, MatchSink};
use crate::POLL_INTERVAL;
use crate::context::Context;
use crate::error::{Halt, Outcome};
use crate::meter::Meter;

/// A finish recurses once for each variable, so a helper's stack grows with them.
const HELPER_STACK: usize = 2 << 20;
const STACK_PER_VARIABLE: usize = 8 << 10;
/// The caller's stack is of unknown size. With more variables than this, helpers do all the work.
const MAX_VARIABLES_FOR_CALLER: usize = 128;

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

/// Passes the matches of `join` to `sink`, until there are no more or something halts it.
pub fn run<'a>(context: &'a Context<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Outcome {
    context.check()?;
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
    std::thread::scope(|scope| {
        let handle = Handle { scope, shared: &shared };
        let root = || Some(Cell::root(join));
        if join.spans.len() > MAX_VARIABLES_FOR_CALLER && handle.start_helper(root()) {
            while shared.is_running() {
                std::thread::sleep(Duration::from_millis(1));
                shared.poll();
            }
        } else {
            handle.work(root());
        }
    });
    shared.state.into_inner().failure.map_or(Ok(()), Err)
}

impl<'a> Handle<'_, '_, 'a> {
    /// Returns false if the system has no thread to give.
    fn start_helper(&self, first: Option<Cell<'a>>) -> bool {
        let Self { scope, shared } = *self;
        let stack = HELPER_STACK + STACK_PER_VARIABLE * shared.join.spans.len();
        let helper = std::thread::Builder::new().stack_size(stack);
        helper.spawn_scoped(scope, move || Handle { scope, shared }.work(first)).is_ok()
    }

    fn work(&self, mut first: Option<Cell<'a>>) {
        let shared = self.shared;
        let _guard = HaltOnPanic(shared);
        let mut worker =
            Worker::new(Meter::new(shared.context, shared.halted), shared.join, shared.sink);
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
    fn is_running(&self) -> bool {
        !self.halted.load(Relaxed) && self.unfinished.load(Relaxed) > 0
    }

    /// An interrupt may answer only on the caller's thread, so a thread that waits asks too.
    fn poll(&self) {
        if let Err(halt) = self.context.check() {
            self.state.lock().failure.get_or_insert(halt);
            self.halted.store(true, Relaxed);
        }
    }

    fn take(&self) -> Option<Cell<'a>> {
        let mut state = self.state.lock();
        while self.is_running() {
            if let Some(cell) = state.waiting.pop() {
                return Some(cell);
            }
            if self.changed.wait_for(&mut state, POLL_INTERVAL).timed_out() {
                MutexGuard::unlocked(&mut state, || self.poll());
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
        let shared = self.shared;
        let mut state = shared.state.lock();
        state.waiting.push(cell);
        shared.unfinished.fetch_add(1, Relaxed);
        if !shared.changed.notify_one() && urgent && state.threads < shared.context.memory.threads {
            state.threads += 1;
            drop(state);
            // If it does not start, the cell waits for a thread that is running.
            self.start_helper(None);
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
