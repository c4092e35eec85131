//! The bytes of a file, each page checked the first time it is touched.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use memmap2::Mmap;
use quadrille_format::Malformed;
use quadrille_format::page::{self, Header, HeaderFault, PAGE_SIZE, PageNumber, VERSION};
use zerocopy::FromZeros;

use crate::{Damage, OpenError};

/// Read-only bytes, mapped or in memory.
pub struct Image {
    backing: Backing,
    /// The offsets that structures may occupy.
    body: std::ops::Range<u64>,
    /// Absent for a query's own temporary tries, which have no checksums.
    checks: Option<Checks>,
}

enum Backing {
    Mapped(Mmap),
    Memory(Vec<u8>),
}

struct Checks {
    header: Header,
    /// One bit for each page. Threads that race to check a page agree, so no ordering is needed.
    passed: Box<[AtomicU64]>,
}

impl Image {
    /// Maps `file`, with nothing checked.
    pub fn map(file: &File) -> io::Result<Self> {
        // SAFETY: the mapping is unsound only if the file changes while it is mapped. We write a
        // database once and replace it by renaming. No program can stop another from changing a
        // file in place; `Database::open` says so, and `Database::read` is the way around it.
        #[allow(unsafe_code)]
        let map = unsafe { Mmap::map(file) }?;
        Ok(Self { body: 0..map.len() as u64, backing: Backing::Mapped(map), checks: None })
    }

    /// Takes `bytes`, with nothing checked.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self { body: 0..bytes.len() as u64, backing: Backing::Memory(bytes), checks: None }
    }

    /// Reads the header, and checks every later read against the checksum table.
    pub(crate) fn into_database(mut self) -> Result<(Self, Header), OpenError> {
        let actual = self.size();
        let header = Header::parse(self.bytes()).map_err(|fault| match fault {
            HeaderFault::Foreign => OpenError::Foreign,
            HeaderFault::CutShort => OpenError::Size { actual, expected: PAGE_SIZE as u64 },
            HeaderFault::Damaged(VERSION) => Damage::at(0, BAD_CHECKSUM).into(),
            HeaderFault::Damaged(version) => OpenError::DamagedVersion(version),
            HeaderFault::Version(version) => OpenError::Version(version),
        })?;
        if header.file_size() != actual {
            return Err(OpenError::Size { actual, expected: header.file_size() });
        }
        // Zeroed memory comes from the system untouched, so this is constant work.
        let words = PageNumber::at(actual).0.div_ceil(64) as usize;
        let passed = <[AtomicU64]>::new_box_zeroed_with_elems(words)
            .map_err(|_| io::Error::from(io::ErrorKind::OutOfMemory))?;
        self.body = PAGE_SIZE as u64..header.table().offset();
        self.checks = Some(Checks { header, passed });
        Ok((self, header))
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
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
        let words = self.checks.iter().flat_map(|checks| &checks.passed);
        words.map(|word| u64::from(word.load(Relaxed).count_ones())).sum()
    }

    /// The bytes from `offset` on, of which the first `len` are checked.
    /// The rest lets a wide load run past a structure; its bits must be masked away.
    #[inline(always)]
    pub(crate) fn read_from(&self, offset: u64, len: u64) -> Result<&[u8], Damage> {
        if offset < self.body.start || offset.saturating_add(len) > self.body.end {
            let problem = Malformed("an offset points outside the file's body");
            return Err(Damage::at(offset.min(self.body.end.saturating_sub(1)), problem));
        }
        if let Some(checks) = &self.checks {
            for page in PageNumber::at(offset).0..(offset + len).div_ceil(PAGE_SIZE as u64) {
                if !checks.has_passed(PageNumber(page)) {
                    self.check_body_page(checks, PageNumber(page))?;
                }
            }
        }
        Ok(&self.bytes()[offset as usize..])
    }

    /// Exactly the `len` bytes at `offset`, checked.
    #[inline]
    pub(crate) fn read(&self, offset: u64, len: u64) -> Result<&[u8], Damage> {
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
    ) -> Result<(u64, &[u8]), Damage> {
        let ends = self.read(table.saturating_add(index.saturating_mul(8)), 16)?.as_chunks().0;
        let [start, end] = [0, 1].map(|end| base.saturating_add(u64::from_le_bytes(ends[end])));
        Ok((start, self.read(start, end.wrapping_sub(start))?))
    }

    /// Checks every page.
    pub(crate) fn check_all(&self) -> Result<(), Damage> {
        self.read(self.body.start, self.body.end - self.body.start).map(drop)
    }

    #[cold]
    fn check_body_page(&self, checks: &Checks, page: PageNumber) -> Result<(), Damage> {
        let bytes = |page: PageNumber| &self.bytes()[page.offset() as usize..][..PAGE_SIZE];
        let (table, slot) = checks.header.checksum_place(page);
        if !checks.has_passed(table) {
            checks.record(table, checks.header.table_page_is_intact(table, bytes(table)))?;
        }
        checks.record(page, bytes(table)[slot..][..4] == page::checksum(bytes(page)))
    }
}

const BAD_CHECKSUM: Malformed = Malformed("its checksum does not match");

impl Checks {
    #[inline(always)]
    fn has_passed(&self, page: PageNumber) -> bool {
        self.passed[(page.0 / 64) as usize].load(Relaxed) >> (page.0 % 64) & 1 == 1
    }

    fn record(&self, page: PageNumber, intact: bool) -> Result<(), Damage> {
        if !intact {
            return Err(Damage { page, problem: BAD_CHECKSUM });
        }
        self.passed[(page.0 / 64) as usize].fetch_or(1 << (page.0 % 64), Relaxed);
        Ok(())
    }
}
