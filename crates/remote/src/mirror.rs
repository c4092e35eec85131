//! The local copy of a remote file, which the reader maps. Only intact pages get into it.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::fence;

use quadrille_format::page::{self, Header, PAGE_SIZE, PageNumber};
use quadrille_reader::PageSet;
use quadrille_spill::{TempFile, TempFolder};

use crate::cache::PageCache;
use crate::positioned::{read_at, write_at};

/// A sparse file without a name, and which pages it has.
///
/// The pages of the checksum table are sealed with the database's id, and they vouch for all others.
/// So whatever the server or the cache holds later, this is a part of the one file that was opened.
pub struct Mirror {
    pub header: Header,
    file: TempFile,
    present: PageSet,
    cache: Option<PageCache>,
}

fn blame(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot keep its pages in a temporary file: {error}"))
}

impl Mirror {
    /// A copy that has only the `first_page`, which holds `header`.
    pub fn new(header: Header, first_page: &[u8], cache: Option<PageCache>) -> io::Result<Self> {
        let file = TempFolder::default().create()?;
        file.as_ref().set_len(header.file_size()).map_err(blame)?;
        let present = PageSet::new(PageNumber::at(header.file_size()).0)?;
        let mirror = Self { header, file, present, cache };
        mirror.write(PageNumber(0), first_page).map(|()| mirror)
    }

    pub fn file(&self) -> &File {
        self.file.as_ref()
    }

    pub fn pages(&self) -> u64 {
        PageNumber::at(self.header.file_size()).0
    }

    pub fn has(&self, page: PageNumber) -> bool {
        let is_present = self.present.contains(page);
        fence(Acquire);
        is_present
    }

    /// The pages of the table that have the checksums of `pages`.
    pub fn tables_for(&self, pages: Range<u64>) -> Range<u64> {
        let table_of = |page| self.header.checksum_place(PageNumber(page)).0.0;
        let body = pages.start.max(1)..pages.end.min(self.header.table().0);
        if body.is_empty() { 0..0 } else { table_of(body.start)..table_of(body.end - 1) + 1 }
    }

    /// Takes `page` from the cache, and returns whether it is here now. Its checksum must be here first.
    pub fn restore(&self, page: PageNumber) -> io::Result<bool> {
        let bytes = &mut [0; PAGE_SIZE];
        if self.cache.as_ref().is_some_and(|cache| cache.read(page, bytes))
            && self.is_intact(page, bytes)?
        {
            self.write(page, bytes)?;
        }
        Ok(self.has(page))
    }

    /// Takes those of the pages from `first` on that are intact, and returns the others.
    pub fn accept(&self, first: PageNumber, bytes: &[u8]) -> io::Result<Vec<PageNumber>> {
        let (mut rejected, mut is_new) = (Vec::new(), Vec::new());
        for (page, bytes) in (first.0..).map(PageNumber).zip(bytes.chunks(PAGE_SIZE)) {
            let (is_here, is_intact) = (self.has(page), self.is_intact(page, bytes)?);
            is_new.push(!is_here && is_intact);
            rejected.extend((!is_here && !is_intact).then_some(page));
        }
        let mut done = 0;
        for run in is_new.chunk_by(|left, right| left == right) {
            let page = PageNumber(first.0 + done as u64);
            let bytes = &bytes[done * PAGE_SIZE..][..run.len() * PAGE_SIZE];
            if run[0] {
                // The cache comes first, since the process may end as soon as it has its pages.
                self.cache.iter().for_each(|cache| cache.keep(page, bytes));
                self.write(page, bytes)?;
            }
            done += run.len();
        }
        Ok(rejected)
    }

    fn is_intact(&self, page: PageNumber, bytes: &[u8]) -> io::Result<bool> {
        if page >= self.header.table() {
            return Ok(self.header.table_page_is_intact(page, bytes));
        }
        let ((table, slot), mut checksum) = (self.header.checksum_place(page), [0; 4]);
        if !self.has(table) {
            return Ok(false);
        }
        read_at(self.file(), &mut checksum, table.offset() + slot as u64).map_err(blame)?;
        Ok(checksum == page::checksum(bytes))
    }

    fn write(&self, first: PageNumber, bytes: &[u8]) -> io::Result<()> {
        write_at(self.file(), bytes, first.offset()).map_err(blame)?;
        let pages = (first.0..).take(bytes.len() / PAGE_SIZE);
        fence(Release);
        pages.for_each(|page| self.present.insert(PageNumber(page)));
        Ok(())
    }
}
