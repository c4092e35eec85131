//! Letting Python's signal handlers run, and Ctrl-C through, while a query has released the GIL.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pyo3::{PyErr, PyResult, Python};
use quadrille::{Progress, Run, WaitLimit};

use crate::error::exception;

/// How often the GIL is taken to look for a signal.
pub const INTERVAL: Duration = Duration::from_millis(40);

thread_local! {
    /// Whether this is a thread of Python's that waits for an answer. No other may take the GIL.
    static IS_WAITING: Cell<bool> = const { Cell::new(false) };
    static NEXT_LOOK: Cell<Option<Instant>> = const { Cell::new(None) };
    /// What a handler has raised while this thread waited.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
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

/// Tells all threads of a run that a handler has raised.
#[derive(Clone)]
pub struct Signals(Arc<AtomicBool>);

impl Signals {
    /// `run`, made to stop when a handler raises during [`Signals::wait`].
    pub fn watch(run: Run) -> (Run, Self) {
        let signals = Self(Arc::default());
        let watcher = signals.clone();
        let should_stop = move || {
            watcher.has_raised()
                || BUILD.with_borrow(|build| build.as_ref().is_some_and(Progress::is_cancelled))
        };
        (run.cancel_if(should_stop), signals)
    }

    fn has_raised(&self) -> bool {
        if IS_WAITING.get() && NEXT_LOOK.get().is_none_or(|next| next < Instant::now()) {
            if let Err(raised) = Python::attach(|py| py.check_signals()) {
                IS_WAITING.set(false);
                RAISED.set(Some(raised));
                self.0.store(true, Relaxed);
            }
            NEXT_LOOK.set(Some(Instant::now() + INTERVAL));
        }
        self.0.load(Relaxed)
    }

    /// Does `work`, which reads the run, and lets handlers run meanwhile. Also gives what one raised.
    pub fn wait<T>(&self, work: impl FnOnce() -> T) -> (T, Option<PyErr>) {
        let outer = IS_WAITING.replace(true);
        let outcome = work();
        let has_raised = !IS_WAITING.replace(outer);
        let raised = has_raised.then(|| {
            self.0.store(false, Relaxed);
            RAISED.take()
        });
        (outcome, raised.flatten())
    }

    /// The outcome of `work`, done without the GIL, unless a handler raises.
    pub fn detached<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> quadrille::Result<T> + Send,
    ) -> PyResult<T> {
        let (outcome, raised) = self.wait(|| py.detach(work));
        raised.map_or_else(|| outcome.map_err(exception), Err)
    }
}

/// The outcome of `work`, done without the GIL. A handler that raises, or the `timeout`, ends any
/// wait in it for a remote database.
pub fn fetching<T: Send>(
    py: Python<'_>,
    timeout: Option<Duration>,
    work: impl FnOnce() -> quadrille::Result<T> + Send,
) -> PyResult<T> {
    let signals = Signals(Arc::default());
    let watcher = signals.clone();
    let limit = WaitLimit::new().cancel_if(move || watcher.has_raised());
    let limit = timeout.into_iter().fold(limit, WaitLimit::timeout);
    signals.detached(py, || limit.apply(work))
}
