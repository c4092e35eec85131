//! The file as pages: one header page, the body, and a table of the body's checksums.
//!
//! The checksums stand apart from the body, so that a structure can cross pages and still be one
//! slice of the mapping. It also ties each page to its place and to its database.

use std::io::{self, Write};

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::dictionary::Descriptor;

/// The bytes under one checksum. It is the usual size of a memory page, so a cold lookup checks no
/// more than the system had to read for it.
pub const PAGE_SIZE: usize = 4096;

/// The format that this code writes, and the newest that it reads: a file of a later version is
/// refused by name. The magic, the version and the header's checksum never move, so any release
/// can tell a newer file from a damaged one.
pub const VERSION: u32 = 3;

/// The first bytes of a database. A transfer that clears high bits or converts line ends breaks
/// them.
pub const MAGIC: [u8; 8] = *b"\x89QDR\r\n\x1a\n";

/// The header page and each table page end with a checksum of their own.
const SEALED: usize = PAGE_SIZE - 4;
const CHECKSUMS_PER_PAGE: u64 = SEALED as u64 / 4;

/// A page's place in the file; the header is page 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PageNumber(pub u64);

impl PageNumber {
    /// The page that holds the byte at `offset`.
    #[inline]
    pub fn at(offset: u64) -> Self {
        Self(offset / PAGE_SIZE as u64)
    }

    /// The offset of its first byte.
    #[inline]
    pub fn offset(self) -> u64 {
        self.0 * PAGE_SIZE as u64
    }
}

/// The start of page 0.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    magic: [u8; 8],
    version: U32,
    body_pages: U64,
    id: [u8; 16],
    /// Where the catalog's directory starts.
    pub catalog: U64,
    /// The number of relations.
    pub relations: U64,
    /// Where the dictionary is and what it holds.
    pub dictionary: Descriptor,
}

/// Why a file's first page is no header that this code can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderFault {
    /// It is some other kind of file.
    Foreign,
    /// It is shorter than a page.
    CutShort,
    /// Its checksum fails; it claims this version.
    Damaged(u32),
    /// It is intact, and of this other version.
    Version(u32),
}

impl Header {
    /// Reads the header of `file`.
    pub fn parse(file: &[u8]) -> Result<Self, HeaderFault> {
        let ours = !file.is_empty() && file.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic);
        let (Some(page), Ok((header, _))) = (file.get(..PAGE_SIZE), Self::read_from_prefix(file))
        else {
            return Err(if ours { HeaderFault::CutShort } else { HeaderFault::Foreign });
        };
        // A page that is intact but for its magic is a damaged database, not some other file.
        match (ours, is_sealed(&MAGIC, &page[MAGIC.len()..]), header.version.get()) {
            (true, true, 1..=VERSION) => Ok(header),
            (true, true, version) => Err(HeaderFault::Version(version)),
            (false, false, _) => Err(HeaderFault::Foreign),
            (_, _, version) => Err(HeaderFault::Damaged(version)),
        }
    }

    /// The version of the file's format.
    pub fn version(&self) -> u32 {
        self.version.get()
    }

    /// A digest of the body: equal for equal files, and almost surely different otherwise.
    pub fn id(&self) -> [u8; 16] {
        self.id
    }

    /// The first page of the checksum table, which is where the body ends.
    pub fn table(&self) -> PageNumber {
        PageNumber(self.body_pages.get().saturating_add(1))
    }

    /// The size that the file must have.
    pub fn file_size(&self) -> u64 {
        let table_pages = self.body_pages.get().div_ceil(CHECKSUMS_PER_PAGE);
        self.table().0.saturating_add(table_pages).saturating_mul(PAGE_SIZE as u64)
    }

    /// The table page that holds the checksum of a body page, and the checksum's offset in it.
    pub fn checksum_place(&self, page: PageNumber) -> (PageNumber, usize) {
        let table_page = (page.0 - 1) / CHECKSUMS_PER_PAGE;
        let slot = (page.0 - 1) % CHECKSUMS_PER_PAGE;
        (PageNumber(self.table().0 + table_page), slot as usize * 4)
    }

    /// Whether `bytes` are what belongs in the table page `page`.
    pub fn table_page_is_intact(&self, page: PageNumber, bytes: &[u8]) -> bool {
        is_sealed(&self.seed(page), bytes)
    }

    fn seed(&self, page: PageNumber) -> Vec<u8> {
        [&self.id[..], &page.0.to_le_bytes()].concat()
    }
}

/// The checksum of a body page, as the table stores it.
pub fn checksum(page: &[u8]) -> [u8; 4] {
    crc32fast::hash(page).to_le_bytes()
}

fn seeded_checksum(seed: &[u8], bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(seed);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

fn is_sealed(seed: &[u8], page: &[u8]) -> bool {
    page.split_last_chunk().is_some_and(|(bytes, seal)| seeded_checksum(seed, bytes) == *seal)
}

/// The FNV-1a hash, with 128 bits.
fn fnv_1a<'b>(bytes: impl Iterator<Item = &'b u8>) -> u128 {
    const BASIS: u128 = 0x6c62272e_07bb0142_62b82175_6295c58d;
    const PRIME: u128 = (1 << 88) + 0x13b;
    bytes.fold(BASIS, |digest, &byte| (digest ^ u128::from(byte)).wrapping_mul(PRIME))
}

/// `contents` padded to a page that ends with its own checksum.
fn seal(seed: &[u8], contents: &[u8]) -> Vec<u8> {
    let mut page = contents.to_vec();
    page.resize(SEALED, 0);
    page.extend(seeded_checksum(seed, &page));
    page
}

/// Writes the body and then its checksum table. The header comes last, since it describes both.
pub struct PageWriter<W> {
    out: W,
    /// Written bytes that have not reached `out`; they start on a page boundary.
    buffer: Vec<u8>,
    checksums: Vec<[u8; 4]>,
}

/// Bytes passed on at once. More would make fewer system calls, and take a larger buffer.
const WRITE_SIZE: usize = 64 * PAGE_SIZE;

impl<W: Write> PageWriter<W> {
    /// Starts a file, leaving room for the header.
    pub fn new(mut out: W) -> io::Result<Self> {
        out.write_all(&[0; PAGE_SIZE])?;
        Ok(Self { out, buffer: Vec::with_capacity(WRITE_SIZE), checksums: Vec::new() })
    }

    /// The offset in the file of the next byte written.
    pub fn position(&self) -> u64 {
        PageNumber(1 + self.checksums.len() as u64).offset() + self.buffer.len() as u64
    }

    fn pass_on(&mut self) -> io::Result<()> {
        self.checksums.extend(self.buffer.chunks(PAGE_SIZE).map(checksum));
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Ends the body and writes the table. Returns the page that belongs at the start of the file.
    pub fn finish(
        mut self,
        dictionary: Descriptor,
        catalog: u64,
        relations: u64,
    ) -> io::Result<Vec<u8>> {
        self.buffer.resize(self.buffer.len().next_multiple_of(PAGE_SIZE), 0);
        self.pass_on()?;
        let digest = fnv_1a(self.checksums.as_flattened().iter().chain(dictionary.as_bytes()));
        let header = Header {
            magic: MAGIC,
            version: VERSION.into(),
            body_pages: (self.checksums.len() as u64).into(),
            id: digest.to_le_bytes(),
            catalog: catalog.into(),
            relations: relations.into(),
            dictionary,
        };
        for (page, checksums) in (header.table().0..).zip(self.checksums.chunks(SEALED / 4)) {
            self.out.write_all(&seal(&header.seed(PageNumber(page)), checksums.as_flattened()))?;
        }
        Ok(seal(&[], header.as_bytes()))
    }
}

impl<W: Write> Write for PageWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == WRITE_SIZE {
            self.pass_on()?;
        }
        let taken = bytes.len().min(WRITE_SIZE - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    /// Does nothing: only whole pages have checksums, and `finish` writes the last one.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
