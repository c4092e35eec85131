//! The requests that one process has in flight for a database.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};
use quadrille_format::page::{Header, HeaderFault, PAGE_SIZE, PageNumber};
use quadrille_reader::{FetchFailure, PageError, PageSet, Traffic, WaitLimit};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::error::FetchError;
use crate::io_thread::POLL_INTERVAL;
use crate::mirror::Mirror;
use crate::object::{Fetched, RemoteFile, is_past_end};
use crate::ranges::{Misses, merge};

/// How often a range is fetched whose pages fail their checksums in a different way each time.
pub const MAX_GARBLED_REPLIES: usize = 4;

/// Fills a [`Mirror`]. Pages that are asked for are only noted, and are sent off together when the
/// reader next needs one.
pub struct PageFetcher {
    mirror: Arc<Mirror>,
    object: RemoteFile,
    traffic: Traffic,
    runtime: Handle,
    /// The pages that are wanted or in flight, and some that have come.
    requested: PageSet,
    state: Mutex<InFlight>,
    /// These wake the readers and the requests that wait for a page.
    wake_readers: Condvar,
    wake_requests: Notify,
}

#[derive(Default)]
struct InFlight {
    /// The pages that have not been sent off.
    wanted: Vec<u64>,
    requests: JoinSet<()>,
    misses: Misses,
    /// The pages that are damaged on the server, until a reader has been told.
    damaged: BTreeSet<PageNumber>,
    failures: u64,
    last_failure: Option<FetchError>,
}

impl PageFetcher {
    pub fn new(
        mirror: Arc<Mirror>,
        object: RemoteFile,
        traffic: Traffic,
        runtime: Handle,
    ) -> io::Result<Arc<Self>> {
        let requested = PageSet::new(mirror.pages())?;
        let (state, wake_readers, wake_requests) = Default::default();
        let fetcher = Self {
            mirror,
            object,
            traffic,
            runtime,
            requested,
            state,
            wake_readers,
            wake_requests,
        };
        Ok(Arc::new(fetcher))
    }

    pub fn has_requested(&self, page: PageNumber) -> bool {
        self.requested.contains(page)
    }

    pub fn last_failure(&self) -> Option<FetchError> {
        self.state.lock().last_failure.clone()
    }

    pub fn request(&self, pages: Range<u64>) {
        self.want(&mut self.state.lock(), pages);
    }

    /// Sends off all that is wanted, and waits until the mirror has `page`.
    pub fn wait_for(self: &Arc<Self>, page: PageNumber) -> Result<(), PageError> {
        let mut state = self.state.lock();
        let failures = state.failures;
        loop {
            if state.damaged.remove(&page) {
                return Err(PageError::bad_checksum(page));
            }
            if !self.mirror.has(page) && !self.has_requested(page) {
                self.want(&mut state, page.0..page.0 + 1);
            }
            if let Err(error) = self.send_wanted(&mut state, page) {
                self.fail(&mut state, error);
            }
            if !self.mirror.has(page) && state.failures == failures {
                self.wake_readers.wait_for(&mut state, POLL_INTERVAL);
                let limit = MutexGuard::unlocked(&mut state, WaitLimit::check);
                limit.map_err(|failure| PageError::absent(page, failure))?;
            }
            if self.mirror.has(page) {
                return Ok(());
            }
            if state.failures != failures {
                return Err(PageError::absent(page, FetchFailure::Failed));
            }
        }
    }

    /// Notes `pages`, and the pages that have their checksums.
    fn want(&self, state: &mut InFlight, pages: Range<u64>) {
        let pages = pages.start..pages.end.min(self.mirror.pages());
        for page in self.mirror.tables_for(pages.clone()).chain(pages).map(PageNumber) {
            if !self.mirror.has(page) && !self.has_requested(page) {
                self.requested.insert(page);
                state.wanted.push(page.0);
            }
        }
    }

    /// Starts the requests for what is wanted and not in the cache, now that `page` is needed.
    fn send_wanted(
        self: &Arc<Self>,
        state: &mut InFlight,
        page: PageNumber,
    ) -> Result<(), FetchError> {
        while let Some(ended) = state.requests.try_join_next() {
            if ended.is_err_and(|error| error.is_panic()) {
                return Err(FetchError::new(ErrorKind::Other, "a request failed unexpectedly"));
            }
        }
        let mut missing = self.restore_wanted(state)?;
        if missing.contains(&page.0) && page < self.mirror.header.table() {
            let region = state.misses.note(page.0);
            self.want(state, region.start..region.end.min(self.mirror.header.table().0));
            missing.extend(self.restore_wanted(state)?);
        }
        // The checksums go first, and in requests of their own, since the others wait for them.
        let tables = missing.split_off(&self.mirror.header.table().0);
        for pages in merge(tables).into_iter().chain(merge(missing)) {
            pages.clone().for_each(|page| self.requested.insert(PageNumber(page)));
            self.traffic.count_request((pages.end - pages.start) * PAGE_SIZE as u64);
            let (fetcher, pending) = (self.clone(), self.traffic.pending());
            let request = async move {
                let outcome = fetcher.fetch(pages).await;
                drop(pending);
                let state = &mut fetcher.state.lock();
                match outcome {
                    Ok(()) => fetcher.wake(),
                    Err(error) => fetcher.fail(state, error),
                }
            };
            state.requests.spawn_on(request, &self.runtime);
        }
        Ok(())
    }

    /// Takes what is wanted from the cache, and returns the rest.
    fn restore_wanted(&self, state: &mut InFlight) -> io::Result<BTreeSet<u64>> {
        let mut missing = BTreeSet::new();
        // Each page was noted after that with its checksum.
        for page in std::mem::take(&mut state.wanted) {
            if !self.mirror.restore(PageNumber(page))? {
                missing.insert(page);
            }
        }
        Ok(missing)
    }

    /// Ends every request and every wait. A later query starts afresh.
    fn fail(&self, state: &mut InFlight, error: FetchError) {
        state.requests.abort_all();
        state.wanted.clear();
        self.requested.clear();
        state.failures += 1;
        state.last_failure = Some(error);
        self.wake();
    }

    fn wake(&self) {
        self.wake_readers.notify_all();
        self.wake_requests.notify_waiters();
    }

    /// Puts `pages` in the mirror, or notes those that are damaged. A page is damaged if the file is
    /// still the one that was opened, the page is of that version, and the same wrong bytes come twice.
    async fn fetch(&self, pages: Range<u64>) -> Result<(), FetchError> {
        let (first, mut earlier) = (PageNumber(pages.start), Vec::new());
        let (mut is_foreign, mut is_mixed) = (false, false);
        for _ in 0..MAX_GARBLED_REPLIES {
            let Fetched { bytes, validator, .. } = self.get(pages.clone()).await?;
            self.await_checksums(pages.clone()).await;
            let rejected = self.mirror.accept(first, &bytes)?;
            if rejected.is_empty() {
                return Ok(());
            }
            if bytes == earlier && is_foreign {
                return Err(FetchError::replaced());
            }
            if bytes == earlier && is_mixed {
                return Err(FetchError::mixed());
            }
            if bytes == earlier {
                let mut state = self.state.lock();
                for page in rejected {
                    self.requested.remove(page);
                    let mut tables = self.mirror.tables_for(page.0..page.0 + 1).map(PageNumber);
                    state
                        .damaged
                        .extend(tables.all(|table| self.mirror.has(table)).then_some(page));
                }
                return Ok(());
            }
            self.traffic.count_request(PAGE_SIZE as u64);
            let first_page = self.get(0..1).await?;
            is_mixed = first_page.validator != validator;
            is_foreign = match Header::parse(&first_page.bytes) {
                Ok(header) if header.id() == self.mirror.header.id() => false,
                Err(HeaderFault::Damaged(_)) => false,
                // Only the next reply tells another kind of file from noise.
                Err(HeaderFault::Foreign) => true,
                _ => return Err(FetchError::replaced()),
            };
            self.traffic.count_request(bytes.len() as u64);
            earlier = bytes;
        }
        Err(FetchError::garbled())
    }

    async fn get(&self, pages: Range<u64>) -> Result<Fetched, FetchError> {
        let [start, end] = [pages.start, pages.end].map(|page| PageNumber(page).offset());
        match self.object.get(start..end).await {
            Ok(fetched) if fetched.file_size == self.mirror.header.file_size() => Ok(fetched),
            Err(error) if !is_past_end(&error) => Err(error),
            _ => Err(FetchError::replaced()),
        }
    }

    /// Waits until the checksums of `pages` have come, or have turned out to be damaged.
    async fn await_checksums(&self, pages: Range<u64>) {
        for table in self.mirror.tables_for(pages).map(PageNumber) {
            loop {
                let woken = self.wake_requests.notified();
                if self.mirror.has(table) || !self.has_requested(table) {
                    break;
                }
                woken.await;
            }
        }
    }
}
