//! Bytes that several threads can read, each at a place of its own.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use quadrille_spill::TempFile;

/// The bytes that are searched at a time.
const CHUNK_BYTES: usize = 1 << 16;

/// A file of the user's, or a temporary one.
trait Medium: Read + Write + Seek + Send {}

impl Medium for File {}
impl Medium for TempFile {}

/// A stretch of a file, and a place in it. Clones of a `File` would share their place.
#[derive(Clone)]
pub struct FileSlice {
    file: Arc<Mutex<dyn Medium>>,
    start: u64,
    len: u64,
    offset: u64,
}

impl FileSlice {
    pub fn whole(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self { file: Arc::new(Mutex::new(file)), start: 0, len, offset: 0 })
    }

    /// The start of a `file` that is yet to be written.
    pub fn empty(file: TempFile) -> Self {
        Self { file: Arc::new(Mutex::new(file)), start: 0, len: 0, offset: 0 }
    }

    pub fn size(&self) -> u64 {
        self.len
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The same bytes, to be read from `offset`.
    pub fn starting_at(&self, offset: u64) -> Self {
        Self { offset, ..self.clone() }
    }

    /// An empty extent that starts where this one ends.
    pub fn following(&self) -> Self {
        Self { start: self.start + self.len, len: 0, ..self.starting_at(0) }
    }

    /// Writes some of `bytes` at its end, which must be free to grow, and returns how many.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.start + self.len))?;
        file.write(bytes).inspect(|&written| self.len += written as u64)
    }

    /// Whether `needle` occurs at or after `offset`.
    pub fn has_after(&self, offset: u64, needle: &[u8]) -> io::Result<bool> {
        let (mut rest, mut window) = (self.starting_at(offset), Vec::new());
        while (&mut rest).take(CHUNK_BYTES as u64).read_to_end(&mut window)? > 0 {
            if memchr::memmem::find(&window, needle).is_some() {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(needle.len()));
        }
        Ok(false)
    }
}

impl Read for FileSlice {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.offset).min(out.len() as u64) as usize;
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.start + self.offset.min(self.len)))?;
        file.read(&mut out[..len]).inspect(|&read| self.offset += read as u64)
    }
}

impl Seek for FileSlice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(by) => self.len.checked_add_signed(by),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
        };
        self.offset = offset.ok_or_else(|| io::Error::other("the file is cut off or damaged"))?;
        Ok(self.offset)
    }
}
