//! A remote database, as the source of a reader's pages.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};
use std::{mem, process};

use quadrille_format::page::{Header, PAGE_SIZE, PageNumber};
use quadrille_reader::{
    FetchFailure, Image, OpenError, PageError, PageSource, Traffic, read_header,
};

use crate::address::Address;
use crate::cache::{CacheFolder, PageCache};
use crate::error::FetchError;
use crate::fetcher::{MAX_GARBLED_REPLIES, PageFetcher};
use crate::io_thread::IoThread;
use crate::mirror::Mirror;
use crate::object::{Fetched, RemoteFile, is_past_end};

/// A database on a server.
pub struct Remote {
    address: Address,
    mirror: Arc<Mirror>,
    traffic: Traffic,
    first: ProcessConnections,
}

/// The connections of one process. A forked child has none of its parent's threads, and their locks
/// may be held for ever, so it adds a link for itself and never touches the earlier ones.
struct ProcessConnections {
    process: u32,
    parts: Result<(Arc<PageFetcher>, IoThread), FetchError>,
    child: OnceLock<Box<ProcessConnections>>,
}

impl Remote {
    /// Fetches the header of the database at `url`, and returns an image that fetches the rest on
    /// demand. All requests are counted in `traffic`.
    pub fn open(
        url: &str,
        cache: Option<&CacheFolder>,
        traffic: &Traffic,
    ) -> Result<Image, OpenError> {
        let address = Address::parse(url).map_err(io::Error::from)?;
        let object = RemoteFile::new(&address, traffic).map_err(io::Error::from)?;
        let (thread, counted) = (IoThread::start()?, traffic.clone());
        let (reply, object) =
            thread.run(async move { (first_page(&object, &counted).await, object) })?;
        let Fetched { bytes, file_size, .. } = reply.map_err(io::Error::from)?;
        let header = read_header(&bytes, file_size)?;
        let cache =
            cache.map(|folder| PageCache::open(folder, &address.name(), &bytes)).transpose()?;
        let mirror = Arc::new(Mirror::new(header, &bytes, cache.flatten())?);
        let fetcher =
            PageFetcher::new(mirror.clone(), object, traffic.clone(), thread.handle.clone())?;
        let first = ProcessConnections::new(Ok((fetcher, thread)));
        let remote = Self { address, mirror: mirror.clone(), traffic: traffic.clone(), first };
        Ok(Image::map_remote(mirror.file(), Box::new(remote))?)
    }

    /// The fetcher of this process.
    fn fetcher(&self) -> Result<&Arc<PageFetcher>, &FetchError> {
        let (mut link, process) = (&self.first, process::id());
        while link.process != process {
            link = link.child.get_or_init(|| Box::new(ProcessConnections::new(self.connect())));
        }
        link.parts.as_ref().map(|(fetcher, _)| fetcher)
    }

    fn connect(&self) -> Result<(Arc<PageFetcher>, IoThread), FetchError> {
        let (object, thread) = (RemoteFile::new(&self.address, &self.traffic)?, IoThread::start()?);
        let (mirror, traffic) = (self.mirror.clone(), self.traffic.clone());
        Ok((PageFetcher::new(mirror, object, traffic, thread.handle.clone())?, thread))
    }
}

/// The file's first page, or as much as it has. One that is no header is fetched until it comes
/// the same twice, since it may have been garbled on the way.
async fn first_page(object: &RemoteFile, traffic: &Traffic) -> Result<Fetched, FetchError> {
    let get = async || {
        let _pending = traffic.pending();
        traffic.count_request(PAGE_SIZE as u64);
        match object.get(0..PAGE_SIZE as u64).await {
            Err(error) if is_past_end(&error) => Ok(Fetched::default()),
            reply => reply,
        }
    };
    let mut earlier = None;
    for _ in 0..MAX_GARBLED_REPLIES {
        let reply = get().await?;
        if Header::parse(&reply.bytes).is_ok() || earlier.as_ref() == Some(&reply.bytes) {
            return Ok(reply);
        }
        earlier = Some(reply.bytes);
    }
    Err(FetchError::garbled())
}

impl PageSource for Remote {
    fn has_requested(&self, page: PageNumber) -> bool {
        self.mirror.has(page) || self.fetcher().is_ok_and(|fetcher| fetcher.has_requested(page))
    }

    fn request(&self, pages: Range<u64>) {
        self.fetcher().iter().for_each(|fetcher| fetcher.request(pages.clone()));
    }

    fn wait_for(&self, page: PageNumber) -> Result<(), PageError> {
        self.fetcher().map_err(|_| PageError::absent(page, FetchFailure::Failed))?.wait_for(page)
    }

    fn last_failure(&self) -> io::Error {
        let failure = self
            .fetcher()
            .map_or_else(|error| Some(error.clone()), |fetcher| fetcher.last_failure());
        failure.map_or(ErrorKind::Other.into(), io::Error::from)
    }
}

/// A panic in a reader leaves no fetch half noted, since those run on a thread of their own.
impl UnwindSafe for Remote {}
impl RefUnwindSafe for Remote {}

impl ProcessConnections {
    fn new(parts: Result<(Arc<PageFetcher>, IoThread), FetchError>) -> Self {
        Self { process: process::id(), parts, child: OnceLock::new() }
    }
}

impl Drop for ProcessConnections {
    fn drop(&mut self) {
        if self.process != process::id() {
            mem::forget(mem::replace(&mut self.parts, Err(FetchError::new(ErrorKind::Other, ""))));
        }
    }
}
