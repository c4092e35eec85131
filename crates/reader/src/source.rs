//! What the reader needs of a file that is far away, and the count of its traffic.

use std::io;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_format::page::PageNumber;

use crate::PageError;

/// Fills the pages of a sparse file, which an [`Image`](crate::Image) maps. Each wait may cost a
/// round trip, so the reader first requests all that it knows it will need.
pub trait PageSource: Send + Sync + RefUnwindSafe + UnwindSafe {
    /// Whether `page` has come, or is on its way.
    fn has_requested(&self, page: PageNumber) -> bool;

    /// Notes that `pages` and their checksums will be needed. They are sent for at the next wait.
    fn request(&self, pages: Range<u64>);

    /// Returns once `page` is in the file, where it then stays as it is.
    fn wait_for(&self, page: PageNumber) -> Result<(), PageError>;

    /// Why the latest fetch to fail did so.
    fn last_failure(&self) -> io::Error;
}

/// Counts the requests for a remote database. Clones share the counts, so another thread can show them.
#[derive(Clone, Debug, Default)]
pub struct Traffic(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    requests: AtomicU64,
    fetched: AtomicU64,
    received: AtomicU64,
    pending: AtomicU64,
}

impl Traffic {
    /// Counts that are all 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// The requests so far, with those that were repeated.
    pub fn requests(&self) -> u64 {
        self.0.requests.load(Relaxed)
    }

    /// The bytes that they have asked for. Some may still be on their way.
    pub fn bytes_fetched(&self) -> u64 {
        self.0.fetched.load(Relaxed)
    }

    /// The bytes that have come.
    pub fn bytes_received(&self) -> u64 {
        self.0.received.load(Relaxed)
    }

    /// Whether a request has yet to be answered.
    pub fn is_pending(&self) -> bool {
        self.0.pending.load(Relaxed) > 0
    }

    #[doc(hidden)]
    pub fn count_request(&self, new_bytes: u64) {
        self.0.requests.fetch_add(1, Relaxed);
        self.0.fetched.fetch_add(new_bytes, Relaxed);
    }

    #[doc(hidden)]
    pub fn count_received(&self, bytes: u64) {
        self.0.received.fetch_add(bytes, Relaxed);
    }

    /// Counts a request as pending until the result is dropped.
    #[doc(hidden)]
    pub fn pending(&self) -> impl Send + use<> {
        self.0.pending.fetch_add(1, Relaxed);
        PendingRequest(self.clone())
    }
}

struct PendingRequest(Traffic);

impl Drop for PendingRequest {
    fn drop(&mut self) {
        self.0.0.pending.fetch_sub(1, Relaxed);
    }
}
