//! A file that can be read from its start any number of times, and is decompressed as it is read.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use quadrille_format::text::label_of;
use quadrille_writer::Progress;

use crate::IngestError;
use crate::error::At;
use crate::load::Load;

pub struct Origin {
    label: String,
    file_name: String,
    backing: Backing,
    progress: Progress,
    /// How far any pass has read, so that a second one is not counted as progress again.
    furthest: AtomicU64,
}

enum Backing {
    File {
        path: PathBuf,
        size: u64,
    },
    /// A pipe can be read once, so what has come through it is kept in a temporary file.
    Replayed(Mutex<(File, Box<dyn Read + Send>)>),
}

/// Reads an origin's own bytes.
struct Raw<'o> {
    origin: &'o Origin,
    file: Option<File>,
    position: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Compression {
    Gzip,
    Zstd,
    Bzip2,
}

impl Compression {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second form is a skippable frame, with which parallel compressors start.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }
}

/// Up to `len` bytes from the start of `reader`.
fn start_of(reader: impl Read, len: u64) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(len).read_to_end(&mut start).map(|_| start)
}

impl Origin {
    pub fn of_path(path: &Path, load: &Load<'_>) -> Result<Self, IngestError> {
        let label = label_of(path);
        let file = File::open(path).at(&label)?;
        let metadata = file.metadata().at(&label)?;
        let origin = if metadata.is_file() {
            Self::new(label, Backing::File { path: path.to_owned(), size: metadata.len() }, load)
        } else {
            Self::of_stream(label, Box::new(file), load)?
        };
        Ok(Self {
            file_name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            ..origin
        })
    }

    pub fn of_stream(
        label: String,
        stream: Box<dyn Read + Send>,
        load: &Load<'_>,
    ) -> Result<Self, IngestError> {
        Ok(Self::new(
            label,
            Backing::Replayed(Mutex::new((load.settings.space.temporary_file()?, stream))),
            load,
        ))
    }

    /// What has been written to a temporary file.
    pub fn of_temporary(label: String, file: File, load: &Load<'_>) -> Self {
        Self::new(label, Backing::Replayed(Mutex::new((file, Box::new(io::empty())))), load)
    }

    fn new(label: String, backing: Backing, load: &Load<'_>) -> Self {
        Self {
            file_name: label.clone(),
            label,
            backing,
            progress: load.settings.progress.clone(),
            furthest: AtomicU64::new(0),
        }
    }

    /// How messages name it.
    pub fn label(&self) -> &str {
        &self.label
    }

    pub fn file_name(&self) -> &str {
        &self.file_name
    }

    pub fn size(&self) -> Option<u64> {
        if let Backing::File { size, .. } = self.backing { Some(size) } else { None }
    }

    /// Counts the bytes up to `position` as read.
    pub fn reach(&self, position: u64) {
        // A cancelled load is noticed by the intake, which can say so without blaming this file.
        drop(
            self.progress
                .advance(position.saturating_sub(self.furthest.fetch_max(position, Relaxed))),
        );
    }

    fn raw(&self) -> io::Result<Raw<'_>> {
        let file = if let Backing::File { path, .. } = &self.backing {
            Some(File::open(path)?)
        } else {
            None
        };
        Ok(Raw { origin: self, file, position: 0 })
    }

    /// The contents. Each decoder goes on through all members of a file made by concatenation.
    pub fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        let mut raw = self.raw()?;
        let start = start_of(&mut raw, 8)?;
        let compression = Compression::of(&start);
        let raw = io::Cursor::new(start).chain(raw);
        Ok(match compression {
            None => Box::new(raw),
            Some(Compression::Gzip) => Box::new(flate2::read::MultiGzDecoder::new(raw)),
            Some(Compression::Zstd) => {
                Box::new(zstd::Decoder::with_buffer(BufReader::with_capacity(1 << 15, raw))?)
            }
            Some(Compression::Bzip2) => Box::new(bzip2::read::MultiBzDecoder::new(raw)),
        })
    }

    /// The first bytes of the contents; fewer if they end or are damaged,
    /// which reading will report.
    pub fn start(&self, len: u64) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        drop(self.open()?.take(len).read_to_end(&mut start));
        Ok(start)
    }

    /// The contents as a plain file, for formats that are not read from start to end.
    pub fn seekable(&self, load: &Load<'_>) -> Result<File, IngestError> {
        if let Backing::File { path, .. } = &self.backing {
            let mut file = File::open(path).at(&self.label)?;
            if Compression::of(&start_of(&mut file, 8).at(&self.label)?).is_none() {
                return file.rewind().map(|()| file).at(&self.label);
            }
        }
        let mut file = load.settings.space.temporary_file()?;
        io::copy(&mut self.open().at(&self.label)?, &mut file)
            .and_then(|_| file.rewind())
            .at(&self.label)?;
        Ok(file)
    }
}

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = match (&mut self.file, &self.origin.backing) {
            (Some(file), _) => file.read(buffer)?,
            (None, Backing::Replayed(replayed)) => {
                let (kept, stream) = &mut *replayed.lock();
                kept.seek(SeekFrom::Start(self.position))?;
                match kept.read(buffer)? {
                    0 => {
                        let read = stream.read(buffer)?;
                        if read == 0 {
                            // A terminal would wait for more after its end.
                            *stream = Box::new(io::empty());
                        }
                        kept.write_all(&buffer[..read]).map(|()| read)?
                    }
                    read => read,
                }
            }
            (None, Backing::File { .. }) => 0,
        };
        self.position += read as u64;
        self.origin.reach(self.position);
        Ok(read)
    }
}
