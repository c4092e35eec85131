//! Letting Python's signal handlers run, and Ctrl-C through, while a query has released the GIL.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pyo3::{PyErr, PyResult, Python};
use quadrille::{Progress, Run};

use crate::error::exception;

/// How often the GIL is taken to look for a signal.
pub const INTERVAL: Duration = Duration::from_millis(40);

thread_local! {
    /// The build for which this thread is reading a stream, which may be the answer to a query.
    static BUILD: RefCell<Option<Progress>> = const { RefCell::new(None) };
}

/// Does `read` so that any query that it waits for stops when `build` is cancelled. A build reads
/// on a thread of its own, where no signal's handler runs.
pub fn for_build<T>(build: &Progress, read: impl FnOnce() -> T) -> T {
    let outer = BUILD.replace(Some(build.clone()));
    let outcome = read();
    BUILD.set(outer);
    outcome
}

/// Watches for signals on the thread that made it, since Python runs handlers on no other.
#[derive(Clone)]
pub struct Signals(Arc<Watch>);

struct Watch {
    thread: ThreadId,
    /// When to look next, and what a handler has raised.
    state: Mutex<(Instant, Option<PyErr>)>,
    /// Whether one has, for the other threads to see.
    has_raised: AtomicBool,
}

impl Signals {
    /// `run`, made to stop when a handler raises.
    pub fn watch(run: &Run) -> (Run, Self) {
        let signals = Self(Arc::new(Watch {
            thread: thread::current().id(),
            state: Mutex::new((Instant::now() + INTERVAL, None)),
            has_raised: AtomicBool::new(false),
        }));
        let watcher = signals.clone();
        (
            run.clone().cancel_if(move || {
                watcher.has_raised()
                    || BUILD.with_borrow(|build| build.as_ref().is_some_and(Progress::is_cancelled))
            }),
            signals,
        )
    }

    fn has_raised(&self) -> bool {
        // The lock is not held while the GIL is awaited.
        if thread::current().id() == self.0.thread && self.0.state.lock().0 < Instant::now() {
            let raised = Python::attach(|py| py.check_signals()).err();
            let state = &mut *self.0.state.lock();
            *state = (Instant::now() + INTERVAL, state.1.take().or(raised));
            self.0.has_raised.fetch_or(state.1.is_some(), Relaxed);
        }
        self.0.has_raised.load(Relaxed)
    }

    /// What a handler has raised, if one has.
    pub fn take(&self) -> Option<PyErr> {
        self.0.state.lock().1.take()
    }

    /// The outcome of the run, unless a handler has raised.
    pub fn conclude<T>(&self, outcome: quadrille::Result<T>) -> PyResult<T> {
        self.take().map_or_else(|| outcome.map_err(exception), Err)
    }
}
