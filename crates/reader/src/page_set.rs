//! A set of pages that threads share.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_format::page::PageNumber;
use zerocopy::FromZeros;

/// The pages in a *chunk*, whose bits share a word.
pub const CHUNK_PAGES: u64 = u64::BITS as u64;

/// One bit for each page. It orders no other memory.
pub struct PageSet(Box<[AtomicU64]>);

impl PageSet {
    /// An empty set for a file of this many pages.
    /// Zeroed memory comes from the system untouched, so this is constant work.
    pub fn new(pages: u64) -> io::Result<Self> {
        let words = <[AtomicU64]>::new_box_zeroed_with_elems(pages.div_ceil(CHUNK_PAGES) as usize);
        words.map(Self).map_err(|_| io::ErrorKind::OutOfMemory.into())
    }

    #[inline(always)]
    fn word(&self, chunk: u64) -> u64 {
        self.0.get(chunk as usize).map_or(0, |word| word.load(Relaxed))
    }

    /// Whether it has `page`.
    #[inline(always)]
    pub fn contains(&self, page: PageNumber) -> bool {
        self.word(page.0 / CHUNK_PAGES) >> (page.0 % CHUNK_PAGES) & 1 == 1
    }

    /// Adds `page`.
    pub fn insert(&self, page: PageNumber) {
        self.0[(page.0 / CHUNK_PAGES) as usize].fetch_or(1 << (page.0 % CHUNK_PAGES), Relaxed);
    }

    /// Takes `page` out.
    pub fn remove(&self, page: PageNumber) {
        self.0[(page.0 / CHUNK_PAGES) as usize].fetch_and(!(1 << (page.0 % CHUNK_PAGES)), Relaxed);
    }

    /// Takes all pages out.
    pub fn clear(&self) {
        let used = self.0.iter().filter(|word| word.load(Relaxed) != 0);
        used.for_each(|word| word.store(0, Relaxed));
    }

    /// Adds all pages of some chunks, and returns whether any is new.
    pub fn insert_chunks(&self, chunks: std::ops::Range<u64>) -> bool {
        let words = &self.0[chunks.start as usize..chunks.end as usize];
        words.iter().fold(false, |any, word| any | (word.swap(u64::MAX, Relaxed) != u64::MAX))
    }

    /// How many pages of one chunk it has.
    pub fn count_in(&self, chunk: u64) -> u32 {
        self.word(chunk).count_ones()
    }

    /// How many pages it has.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.load(Relaxed).count_ones())).sum()
    }
}
