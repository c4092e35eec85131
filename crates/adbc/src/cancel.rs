//! Cancelling what is in progress, and nothing that starts later.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use adbc_core::CancelHandle;
use adbc_core::error::Result;

/// How often a connection or a statement has been cancelled. Clones share the count.
#[derive(Clone, Default)]
pub struct Cancellations(Arc<AtomicU64>);

impl Cancellations {
    /// A test of whether there has been another since this call.
    pub fn watch(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let (count, before) = (self.0.clone(), self.0.load(Relaxed));
        move || count.load(Relaxed) != before
    }
}

impl CancelHandle for Cancellations {
    fn try_cancel(&self) -> Result<()> {
        self.0.fetch_add(1, Relaxed);
        Ok(())
    }
}
