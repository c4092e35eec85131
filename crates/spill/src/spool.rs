//! A store of blobs that overflows from memory to disk.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

/// What a piece of work may use.
#[derive(Clone, Debug)]
pub struct Space {
    /// Bytes of memory.
    pub memory: usize,
    /// Threads.
    pub threads: usize,
    /// The folder for what does not fit; `None` is the system's temporary folder.
    pub folder: Option<PathBuf>,
}

impl Space {
    /// The same space with one `parts`-th of the memory.
    pub fn share(&self, parts: usize) -> Self {
        Self { memory: self.memory / parts, ..self.clone() }
    }

    /// A file without a name, which the system reclaims however the process ends.
    pub fn temporary_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(self.folder()).map_err(|error| self.blame(error))
    }

    /// Says of `error` that it happened to a temporary file.
    pub fn blame(&self, error: io::Error) -> io::Error {
        let folder = self.folder();
        io::Error::new(error.kind(), format!("temporary file in {}: {error}", folder.display()))
    }

    fn folder(&self) -> PathBuf {
        self.folder.clone().unwrap_or_else(std::env::temp_dir)
    }
}

/// Bytes put into a [`Spool`].
#[derive(Debug)]
pub struct Blob(Place);

#[derive(Debug)]
enum Place {
    Memory(Box<[u8]>),
    Disk { offset: u64, len: usize },
}

/// Keeps the first blobs in memory and the rest in a temporary file. Threads may share it.
#[derive(Debug)]
pub struct Spool {
    space: Space,
    held: AtomicUsize,
    file: Mutex<Option<File>>,
}

impl Spool {
    /// A spool that holds at most `space.memory` bytes in memory.
    pub fn new(space: Space) -> Self {
        Self { space, held: AtomicUsize::new(0), file: Mutex::new(None) }
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        self.held.load(Relaxed)
    }

    /// Stores `bytes`.
    pub fn put(&self, bytes: &[u8]) -> io::Result<Blob> {
        let grow = |held: usize| Some(held + bytes.len()).filter(|&held| held <= self.space.memory);
        if self.held.fetch_update(Relaxed, Relaxed, grow).is_ok() {
            return Ok(Blob(Place::Memory(bytes.into())));
        }
        self.with_file(|file| {
            let offset = file.seek(SeekFrom::End(0))?;
            file.write_all(bytes)?;
            Ok(Blob(Place::Disk { offset, len: bytes.len() }))
        })
    }

    /// The bytes of a blob of this spool.
    pub fn get<'b>(&self, blob: &'b Blob) -> io::Result<Cow<'b, [u8]>> {
        match blob.0 {
            Place::Memory(ref bytes) => Ok(Cow::Borrowed(bytes)),
            Place::Disk { offset, len } => {
                let mut bytes = vec![0; len];
                self.with_file(|file| {
                    file.seek(SeekFrom::Start(offset))?;
                    file.read_exact(&mut bytes)
                })?;
                Ok(Cow::Owned(bytes))
            }
        }
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let file = &mut *self.file.lock();
        let file = match file {
            Some(file) => file,
            None => file.insert(self.space.temporary_file()?),
        };
        work(file).map_err(|error| self.space.blame(error))
    }
}
