//! The bytes of a file, each page checked the first time it is touched.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use memmap2::Mmap;
use quadrille_format::page::{self, Header, HeaderFault, PAGE_SIZE, PageNumber, VERSION};
use quadrille_format::symbols::Symbols;
use quadrille_value::Malformed;

use crate::page_set::{CHUNK_PAGES, PageSet};
use crate::paging::Paging;
use crate::{OpenError, PageError, PageSource};

/// The most pages of one structure that are asked for at once. A longer one is read as a scan is.
const MAX_REQUESTED_PAGES: u64 = 256;

/// The most bytes of a remote file that one reader asks for ahead of itself. More would help only on a
/// link of gigabits, and waste more when a scan stops early.
pub(crate) const MAX_BYTES_AHEAD: u64 = 16 << 20;
/// A scan of a remote file asks for this many times as much as it has read. A larger factor would
/// save a round trip or two, and waste more at the end of a short scan.
pub(crate) const GROWTH: u64 = 4;
/// A chunk of a remote file with this many pages touched is being scanned.
const SCANNED_PAGES: u32 = 8;

/// Read-only bytes, mapped or in memory.
pub struct Image {
    backing: Backing,
    /// The offsets that structures may occupy.
    body: Range<u64>,
    /// Absent for a query's own temporary tries, which have no checksums.
    checks: Option<Checks>,
    /// What fills the mapped file, if that is the local copy of a remote one.
    source: Option<Box<dyn PageSource>>,
    /// What owns the mapped file, if that must last as long as the mapping.
    _owner: Option<Box<dyn Send + Sync + RefUnwindSafe + UnwindSafe>>,
}

enum Backing {
    Mapped(Mmap),
    Memory(Vec<u8>),
}

struct Checks {
    header: Header,
    passed: PageSet,
    /// Absent unless the file is mapped and local.
    paging: Option<Paging>,
}

impl Image {
    /// Maps `file`, with nothing checked.
    pub fn map(file: &File) -> io::Result<Self> {
        // SAFETY: the mapping is unsound only if the file changes while it is mapped. We write a
        // database once and replace it by renaming. No program can stop another from changing a
        // file in place; `Database::open` says so, and `Database::read` is the way around it. The
        // copy of a remote file has no name, and each page is written before it is first used.
        #[allow(unsafe_code)]
        let map = unsafe { Mmap::map(file) }?;
        Ok(Self {
            body: 0..map.len() as u64,
            backing: Backing::Mapped(map),
            checks: None,
            source: None,
            _owner: None,
        })
    }

    /// The same for a file that is dropped with the mapping.
    pub fn map_owned(
        file: impl AsRef<File> + Send + Sync + RefUnwindSafe + UnwindSafe + 'static,
    ) -> io::Result<Self> {
        let image = Self::map(file.as_ref())?;
        Ok(Self { _owner: Some(Box::new(file)), ..image })
    }

    /// Maps a sparse `file` that has only a database's header, and gets the rest from `source`.
    pub fn map_remote(file: &File, source: Box<dyn PageSource>) -> io::Result<Self> {
        Ok(Self { source: Some(source), ..Self::map(file)? })
    }

    /// Takes `bytes`, with nothing checked.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self {
            body: 0..bytes.len() as u64,
            backing: Backing::Memory(bytes),
            checks: None,
            source: None,
            _owner: None,
        }
    }

    /// Reads the header, and checks every later read against the checksum table.
    pub(crate) fn into_database(mut self) -> Result<(Self, Header), OpenError> {
        let actual = self.size();
        let local = self.mapping().filter(|_| !self.is_remote());
        let paging = local.map(Paging::start).transpose()?;
        let header = read_header(self.bytes(), actual)?;
        let passed = PageSet::new(PageNumber::at(actual).0)?;
        self.body = PAGE_SIZE as u64..header.table().offset();
        self.checks = Some(Checks { header, passed, paging });
        Ok((self, header))
    }

    pub(crate) fn is_database(&self) -> bool {
        self.checks.is_some()
    }

    /// Whether its pages come from a [`PageSource`].
    #[inline(always)]
    pub fn is_remote(&self) -> bool {
        self.source.is_some()
    }

    /// Where its pages come from, if it is remote.
    pub fn source(&self) -> Option<&dyn PageSource> {
        self.source.as_deref()
    }

    fn mapping(&self) -> Option<&Mmap> {
        if let Backing::Mapped(map) = &self.backing { Some(map) } else { None }
    }

    /// All its bytes. Those of a database have not been checked.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        match &self.backing {
            Backing::Mapped(map) => map,
            Backing::Memory(bytes) => bytes,
        }
    }

    /// The number of bytes.
    pub fn size(&self) -> u64 {
        self.bytes().len() as u64
    }

    /// How many pages have been touched, and so checked, since the file was opened.
    pub fn pages_touched(&self) -> u64 {
        self.checks.as_ref().map_or(0, |checks| checks.passed.count())
    }

    /// Whether the page of the byte at `offset` has been read before.
    #[inline(always)]
    pub(crate) fn is_touched(&self, offset: u64) -> bool {
        self.checks.as_ref().is_none_or(|checks| checks.passed.contains(PageNumber::at(offset)))
    }

    /// Whether the byte at `offset` may have to come from the disk or a server, and has not been asked for.
    #[inline(always)]
    pub(crate) fn is_cold(&self, offset: u64) -> bool {
        !self.is_touched(offset) && !self.has_requested(PageNumber::at(offset))
    }

    fn has_requested(&self, page: PageNumber) -> bool {
        match (&self.source, &self.checks) {
            (Some(source), _) => source.has_requested(page),
            (_, Some(Checks { paging: Some(paging), .. })) => paging.has_requested(page),
            _ => true,
        }
    }

    /// Starts reading `bytes`, which will be needed soon, and their checksums.
    #[cold]
    pub(crate) fn request(&self, bytes: Range<u64>) {
        if !self.body.contains(&bytes.start) || bytes.is_empty() {
            return;
        }
        let first = PageNumber::at(bytes.start);
        let end = bytes.end.min(self.body.end).div_ceil(PAGE_SIZE as u64);
        if let Some(source) = &self.source {
            source.request(first.0..end.min(first.0 + MAX_BYTES_AHEAD / PAGE_SIZE as u64));
        } else if let (Some(map), Some(Checks { header, passed, paging: Some(paging) })) =
            (self.mapping(), &self.checks)
        {
            paging.request(map, passed, first.0..end.min(first.0 + MAX_REQUESTED_PAGES));
            let (PageNumber(table), _) = header.checksum_place(first);
            paging.request(map, passed, table..table + 1);
        }
    }

    /// If a remote file is being scanned up to `offset`, asks for what follows, but not past `end`.
    /// Returns whether it has asked for anything.
    #[cold]
    pub(crate) fn read_ahead(&self, offset: u64, end: u64) -> bool {
        let Some(Checks { passed, .. }) = &self.checks else { return false };
        let chunk = PageNumber::at(offset).0 / CHUNK_PAGES;
        let before = (0..chunk).rev().map(|chunk| passed.count_in(chunk));
        let scanned = before.take_while(|&pages| pages >= SCANNED_PAGES);
        let enough = MAX_BYTES_AHEAD / GROWTH / PAGE_SIZE as u64 / CHUNK_PAGES;
        let pages = passed.count_in(chunk) + scanned.take(enough as usize).sum::<u32>();
        let is_scan = pages >= SCANNED_PAGES || self.is_touched(offset.saturating_sub(1));
        let bytes = GROWTH * u64::from(pages.max(SCANNED_PAGES)) * PAGE_SIZE as u64;
        let ahead = offset..end.min(offset.saturating_add(bytes));
        // Asking only when half has been used keeps the requests large.
        let is_due = is_scan
            && !ahead.is_empty()
            && (self.is_cold(offset) || self.is_cold(ahead.start.midpoint(ahead.end)));
        if is_due {
            self.request(ahead);
        }
        is_due
    }

    /// Asks for some entries of a table, as [`Self::read_entry`] takes them, in two round trips.
    /// Returns their bytes' places.
    #[cold]
    pub(crate) fn request_entries(
        &self,
        table: u64,
        indices: &[u64],
        base: u64,
    ) -> Result<Vec<Range<u64>>, PageError> {
        let slots = indices.iter().map(|&index| table.saturating_add(index.saturating_mul(8)));
        slots.for_each(|slot| self.request(slot..slot.saturating_add(16)));
        let extents = indices.iter().map(|&index| self.extent_of_entry(table, index, base));
        let extents = extents.collect::<Result<Vec<_>, _>>()?;
        extents.iter().for_each(|extent| self.request(extent.clone()));
        Ok(extents)
    }

    /// Whether reading such an entry would take a round trip that has not begun.
    pub(crate) fn is_entry_cold(
        &self,
        table: u64,
        index: u64,
        base: u64,
    ) -> Result<bool, PageError> {
        Ok(self.is_cold(table.saturating_add(index.saturating_mul(8)))
            || self.is_cold(self.extent_of_entry(table, index, base)?.start))
    }

    /// The bytes from `offset` on, of which the first `len` are checked.
    /// The rest lets a wide load run past a structure; its bits must be masked away.
    #[inline(always)]
    pub(crate) fn read_from(&self, offset: u64, len: u64) -> Result<&[u8], PageError> {
        if offset < self.body.start || offset.saturating_add(len) > self.body.end {
            let problem = Malformed("an offset points outside the file's body");
            return Err(PageError::at(offset.min(self.body.end.saturating_sub(1)), problem));
        }
        if let Some(checks) = &self.checks {
            let [first, last] = [offset, offset + len - 1].map(PageNumber::at);
            if !checks.passed.contains(first)
                || last != first && (last.0 != first.0 + 1 || !checks.passed.contains(last))
            {
                self.check_pages(checks, offset..offset + len)?;
            }
        }
        Ok(&self.bytes()[offset as usize..])
    }

    /// Checks those pages of a `structure` that have not been.
    #[inline(never)]
    fn check_pages(&self, checks: &Checks, structure: Range<u64>) -> Result<(), PageError> {
        let pages = (PageNumber::at(structure.start).0..structure.end.div_ceil(PAGE_SIZE as u64))
            .map(PageNumber);
        pages
            .filter(|&page| !checks.passed.contains(page))
            .try_for_each(|page| self.check_body_page(checks, page, structure.clone()))
    }

    /// Exactly the `len` bytes at `offset`, checked.
    #[inline(always)]
    pub(crate) fn read(&self, offset: u64, len: u64) -> Result<&[u8], PageError> {
        Ok(&self.read_from(offset, len)?[..len as usize])
    }

    /// Entry `index` of a table of offsets that starts at `table` and counts from `base`:
    /// where it starts, and its bytes, which end where the next entry starts.
    #[inline]
    pub(crate) fn read_entry(
        &self,
        table: u64,
        index: u64,
        base: u64,
    ) -> Result<(u64, &[u8]), PageError> {
        let Range { start, end } = self.extent_of_entry(table, index, base)?;
        Ok((start, self.read(start, end.wrapping_sub(start))?))
    }

    /// Where such an entry lies.
    #[inline(always)]
    pub(crate) fn extent_of_entry(
        &self,
        table: u64,
        index: u64,
        base: u64,
    ) -> Result<Range<u64>, PageError> {
        let ends = self.read(table.saturating_add(index.saturating_mul(8)), 16)?.as_chunks().0;
        let [start, end] = [0, 1].map(|end| base.saturating_add(u64::from_le_bytes(ends[end])));
        Ok(start..end)
    }

    /// The symbol table at `offset`.
    #[inline]
    pub(crate) fn read_symbols(&self, offset: u64) -> Result<Symbols<'_>, PageError> {
        let size = Symbols::size(self.read(offset, 1)?[0]);
        Symbols::parse(self.read(offset, size as u64)?)
            .map_err(|problem| PageError::at(offset, problem))
    }

    /// Checks every page.
    pub fn check_all(&self) -> Result<(), PageError> {
        self.read(self.body.start, self.body.end - self.body.start).map(drop)
    }

    /// Checks one page of the `structure` that is being read.
    #[cold]
    fn check_body_page(
        &self,
        checks: &Checks,
        page: PageNumber,
        structure: Range<u64>,
    ) -> Result<(), PageError> {
        let bytes = |page: PageNumber| &self.bytes()[page.offset() as usize..][..PAGE_SIZE];
        let (table, slot) = checks.header.checksum_place(page);
        if let Some(source) = &self.source {
            let ahead = page.offset()..structure.end.min(page.offset() + MAX_BYTES_AHEAD);
            let last = (structure.end - 1).min(page.offset() + MAX_BYTES_AHEAD / 2);
            if self.is_cold(ahead.start) || self.is_cold(last) {
                self.request(ahead);
            }
            if !checks.passed.contains(table) {
                source.wait_for(table)?;
            }
            source.wait_for(page)?;
        } else if page.0 <= PageNumber::at(structure.start).0 + 1
            && PageNumber::at(structure.end) > page
        {
            self.request(structure);
        }
        if !checks.passed.contains(table) {
            checks.record(table, checks.header.table_page_is_intact(table, bytes(table)))?;
        }
        checks.record(page, bytes(table)[slot..][..4] == page::checksum(bytes(page)))?;
        if let Some((map, paging)) = self.mapping().zip(checks.paging.as_ref()) {
            paging.follow(map, &checks.passed, page);
        }
        Ok(())
    }
}

/// The header of a file of `size` bytes, given at least its first page, or all of a shorter one.
pub fn read_header(start: &[u8], size: u64) -> Result<Header, OpenError> {
    let header = Header::parse(start).map_err(|fault| match fault {
        HeaderFault::Foreign => OpenError::Foreign,
        HeaderFault::CutShort => OpenError::Size { actual: size, expected: PAGE_SIZE as u64 },
        HeaderFault::Damaged(1..=VERSION) => PageError::bad_checksum(PageNumber(0)).into(),
        HeaderFault::Damaged(version) => OpenError::DamagedVersion(version),
        HeaderFault::Version(version) => OpenError::Version(version),
    })?;
    match header.file_size() {
        expected if expected == size => Ok(header),
        expected => Err(OpenError::Size { actual: size, expected }),
    }
}

impl Checks {
    fn record(&self, page: PageNumber, intact: bool) -> Result<(), PageError> {
        if !intact {
            return Err(PageError::bad_checksum(page));
        }
        self.passed.insert(page);
        Ok(())
    }
}
