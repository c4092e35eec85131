//! The thread on which one database's requests are made.

use std::io;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use quadrille_reader::{FetchFailure, WaitLimit};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// How often a thread that waits asks its [`WaitLimit`].
pub const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A runtime on a thread of its own, so that callers need none and may be inside another. It ends,
/// with all that it was doing, when this is dropped.
pub struct IoThread {
    pub handle: Handle,
    _running: oneshot::Sender<()>,
}

impl IoThread {
    pub fn start() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (running, ended)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::Builder::new().name("quadrille-fetch".into()).spawn(move || {
            let _ = runtime.block_on(ended);
            runtime.shutdown_background();
        })?;
        Ok(Self { handle, _running: running })
    }

    /// Waits for `work`, for as long as this thread's limit allows.
    pub fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, FetchFailure> {
        let (sender, outcome) = channel();
        self.handle.spawn(async move { sender.send(work.await).is_ok() });
        loop {
            match outcome.recv_timeout(POLL_INTERVAL) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Timeout) => WaitLimit::check()?,
                Err(RecvTimeoutError::Disconnected) => return Err(FetchFailure::Failed),
            }
        }
    }
}
