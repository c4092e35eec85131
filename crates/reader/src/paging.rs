//! Telling the system which pages of a mapped file will be read.
//!
//! Left to itself, the system reads megabytes around each page that a lookup touches. So it is told
//! to read nothing ahead, and is then asked for what is known to be needed: the pages of a batch
//! together, and those in front of a scan. A scan is known by touching many pages of one *chunk*.

use std::io;
use std::ops::Range;

use memmap2::Mmap;
use quadrille_format::page::{PAGE_SIZE, PageNumber};

use crate::page_set::{CHUNK_PAGES, PageSet};

/// A chunk with this many pages touched is being scanned. With fewer, a lookup in a quadtree would
/// pass for a scan; with more, a scan would read more of its first pages one by one.
const SCANNED_PAGES: u32 = 24;
/// The most chunks that are read ahead of a scan. A shorter scan gets as many as it has passed.
const MAX_CHUNKS_AHEAD: u64 = 32;
/// The system may cut a request short at its own read-ahead, which is at least this many pages.
const PAGES_PER_REQUEST: u64 = 32;

/// The pages that have been asked for.
pub struct Paging {
    requested: PageSet,
    pages: u64,
}

impl Paging {
    /// Turns the system's read-ahead off for `map`.
    pub fn start(map: &Mmap) -> io::Result<Self> {
        system::read_nothing_ahead(map);
        let pages = PageNumber::at(map.len() as u64).0;
        Ok(Self { requested: PageSet::new(pages)?, pages })
    }

    pub fn has_requested(&self, page: PageNumber) -> bool {
        self.requested.contains(page)
    }

    /// Has the system start reading those of `pages` that are neither asked for nor `touched`.
    pub fn request(&self, map: &Mmap, touched: &PageSet, pages: Range<u64>) {
        let ask = |run: Range<u64>| {
            let bytes = |page: u64| page as usize * PAGE_SIZE;
            if !run.is_empty() {
                system::read_soon(map, bytes(run.start)..bytes(run.end));
            }
        };
        let mut run = 0..0;
        for page in (pages.start..pages.end.min(self.pages)).map(PageNumber) {
            if touched.contains(page) || self.requested.contains(page) {
                continue;
            }
            self.requested.insert(page);
            if run.end != page.0 || run.end - run.start == PAGES_PER_REQUEST {
                ask(std::mem::replace(&mut run, page.0..page.0));
            }
            run.end += 1;
        }
        ask(run);
    }

    /// Reads ahead, if `page` has just been `touched` and that shows a scan.
    pub fn follow(&self, map: &Mmap, touched: &PageSet, page: PageNumber) {
        let chunk = page.0 / CHUNK_PAGES;
        if touched.count_in(chunk) == SCANNED_PAGES {
            let before = (chunk.saturating_sub(MAX_CHUNKS_AHEAD)..chunk).rev();
            let passed = before.take_while(|&own| touched.count_in(own) >= SCANNED_PAGES).count();
            let end = chunk + 1 + (2 * passed as u64).min(MAX_CHUNKS_AHEAD);
            self.request(map, touched, chunk * CHUNK_PAGES..end * CHUNK_PAGES);
        }
    }
}

/// These are hints, so it does not matter if the system declines them.
#[cfg(unix)]
mod system {
    use memmap2::Advice;

    use super::{Mmap, Range};

    pub fn read_nothing_ahead(map: &Mmap) {
        let _ = map.advise(Advice::Random);
    }

    pub fn read_soon(map: &Mmap, bytes: Range<usize>) {
        let _ = map.advise_range(Advice::WillNeed, bytes.start, bytes.len());
    }
}

#[cfg(not(unix))]
mod system {
    use super::{Mmap, Range};

    pub fn read_nothing_ahead(_: &Mmap) {}

    pub fn read_soon(_: &Mmap, _: Range<usize>) {}
}
