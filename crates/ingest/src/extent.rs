//! Bytes that can be read at any place by several threads, and the file that keeps those which
//! came in no such form.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use quadrille_spill::Space;

/// Enough for the header of a Parquet page, which is all that is read through a buffer.
const HEADER_BYTES: usize = 1 << 10;
/// The bytes that are searched or written at a time.
const CHUNK_BYTES: usize = 1 << 16;

/// A stretch of a file, and a place in it. Clones of a `File` would share their place.
#[derive(Clone)]
pub struct Extent {
    file: Arc<Mutex<File>>,
    start: u64,
    len: u64,
    offset: u64,
}

impl Extent {
    pub fn whole(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self { file: Arc::new(Mutex::new(file)), start: 0, len, offset: 0 })
    }

    pub fn size(&self) -> u64 {
        self.len
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether `needle` occurs at or after `offset`.
    pub fn has_after(&self, offset: u64, needle: &[u8]) -> io::Result<bool> {
        let (mut rest, mut window) = (Self { offset, ..self.clone() }, Vec::new());
        while (&mut rest).take(CHUNK_BYTES as u64).read_to_end(&mut window)? > 0 {
            if memchr::memmem::find(&window, needle).is_some() {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(needle.len()));
        }
        Ok(false)
    }
}

impl Read for Extent {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.offset).min(out.len() as u64) as usize;
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.start + self.offset.min(self.len)))?;
        file.read(&mut out[..len]).inspect(|&read| self.offset += read as u64)
    }
}

impl Seek for Extent {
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

impl Length for Extent {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Extent {
    type T = BufReader<Self>;

    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::with_capacity(HEADER_BYTES, Self { offset, ..self.clone() }))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<bytes::Bytes, ParquetError> {
        if offset.saturating_add(len as u64) > self.len {
            return Err(ParquetError::EOF("a page runs past the end of the file".into()));
        }
        let mut bytes = vec![0; len];
        Self { offset, ..self.clone() }.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// One temporary file for all that a load must copy, so that any number of copies keep one file open.
#[derive(Default)]
pub struct Stash {
    /// The latest copy. Locked while one is being made.
    last: Mutex<Option<Extent>>,
}

impl Stash {
    /// Keeps what `write` writes.
    pub fn keep<E: From<io::Error>>(
        &self,
        space: &Space,
        write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
    ) -> Result<Extent, E> {
        let mut last = self.last.lock();
        let mut extent = match &*last {
            Some(last) => Extent { start: last.start + last.len, len: 0, ..last.clone() },
            None => Extent::whole(space.temporary_file()?)?,
        };
        let mut out = BufWriter::with_capacity(CHUNK_BYTES, Appender(&mut extent, space));
        write(&mut out)?;
        out.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(last.insert(extent).clone())
    }
}

struct Appender<'a>(&'a mut Extent, &'a Space);

impl Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(Extent { file, start, len, .. }, space) = self;
        let mut file = file.lock();
        let written = file.seek(SeekFrom::Start(*start + *len)).and_then(|_| file.write(bytes));
        written.inspect(|&written| *len += written as u64).map_err(|error| space.blame(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
