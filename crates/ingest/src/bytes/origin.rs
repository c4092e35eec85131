//! A file that can be read from its start any number of times, and is decompressed as it is read.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_reader::Image;
use quadrille_spill::TempFile;
use quadrille_value::text::{label_of, printable};
use quadrille_writer::Progress;

use super::compression::{self, Compression};
use crate::IngestError;
use crate::error::At;
use crate::extent::FileSlice;
use crate::load::Load;

/// It holds no file open, unless it is a pipe.
pub struct InputFile {
    label: String,
    file_name: String,
    /// The folder or the archive that it is in, if any.
    folder: Option<PathBuf>,
    backing: FileBacking,
    /// Its contents, once they have been copied to be read out of order.
    copy: OnceLock<FileSlice>,
    progress: Progress,
    /// How far any pass has read, so that a second one is not counted as progress again.
    furthest: AtomicU64,
}

enum FileBacking {
    File {
        path: PathBuf,
        size: u64,
    },
    Kept(FileSlice),
    /// A pipe can be read once, so what has come through it is kept in a temporary file.
    Replayed(Mutex<(TempFile, Box<dyn Read + Send>)>),
}

/// Reads a pipe again, and then further.
struct Replay<'o> {
    shared: &'o Mutex<(TempFile, Box<dyn Read + Send>)>,
    position: u64,
}

/// Reads an origin's own bytes, and counts them as progress.
struct Raw<'o> {
    origin: &'o InputFile,
    bytes: Box<dyn Read + Send + 'o>,
    position: u64,
}

/// What a file's name ends in, before any ending for compression, in lower case.
pub fn ending(file_name: &str) -> Option<String> {
    let mut endings = file_name.split_once('.')?.1.rsplit('.').map(str::to_ascii_lowercase);
    endings.find(|part| !compression::ENDINGS.contains(&part.as_str()))
}

/// Up to `len` bytes from the start of `reader`.
fn start_of(reader: impl Read, len: u64) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(len).read_to_end(&mut start).map(|_| start)
}

impl InputFile {
    pub fn of_path(path: &Path, load: &Load<'_>) -> Result<Self, IngestError> {
        let label = label_of(path);
        let file = File::open(path).at(&label)?;
        let metadata = file.metadata().at(&label)?;
        let origin = if metadata.is_file() {
            Self::new(
                label,
                FileBacking::File { path: path.to_owned(), size: metadata.len() },
                load,
            )
        } else {
            Self::of_stream(label, Box::new(file), load)?
        };
        Ok(Self {
            file_name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            folder: std::path::absolute(path)
                .ok()
                .and_then(|whole| whole.parent()?.canonicalize().ok()),
            ..origin
        })
    }

    pub fn of_stream(
        label: String,
        stream: Box<dyn Read + Send>,
        load: &Load<'_>,
    ) -> Result<Self, IngestError> {
        let kept = load.settings.space.folder.create()?;
        Ok(Self::new(label, FileBacking::Replayed(Mutex::new((kept, stream))), load))
    }

    pub fn of_extent(label: String, bytes: FileSlice, load: &Load<'_>) -> Self {
        Self::new(label, FileBacking::Kept(bytes), load)
    }

    /// The file with these `bytes` that this archive has in some `folders`.
    pub fn member(
        &self,
        folders: &[String],
        name: &str,
        bytes: FileSlice,
        load: &Load<'_>,
    ) -> Self {
        let path = [folders, &[name.to_owned()]].concat().join("/");
        let mut folder = self.folder.clone().unwrap_or_default().join(&self.file_name);
        folder.extend(folders);
        Self {
            file_name: name.to_owned(),
            folder: Some(folder),
            ..Self::of_extent(format!("{}/{}", self.label, printable(&path)), bytes, load)
        }
    }

    fn new(label: String, backing: FileBacking, load: &Load<'_>) -> Self {
        Self {
            file_name: label.clone(),
            label,
            folder: None,
            backing,
            copy: OnceLock::new(),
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

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    pub fn size(&self) -> Option<u64> {
        match &self.backing {
            FileBacking::File { size, .. } => Some(*size),
            FileBacking::Kept(bytes) => Some(bytes.size()),
            FileBacking::Replayed(_) => None,
        }
    }

    /// Its size, or for a pipe the bytes that have come so far.
    pub fn known_size(&self) -> u64 {
        self.size().unwrap_or_else(|| self.furthest.load(Relaxed))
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
        let bytes: Box<dyn Read + Send> = match &self.backing {
            FileBacking::File { path, .. } => Box::new(File::open(path)?),
            FileBacking::Kept(bytes) => Box::new(bytes.clone()),
            FileBacking::Replayed(shared) => Box::new(Replay { shared, position: 0 }),
        };
        Ok(Raw { origin: self, bytes, position: 0 })
    }

    /// The contents.
    pub fn open(&self) -> io::Result<Box<dyn Read + Send + '_>> {
        let mut raw = self.raw()?;
        let start = start_of(&mut raw, Compression::MAGIC_BYTES)?;
        let compression = Compression::of(&start);
        let raw = io::Cursor::new(start).chain(raw);
        match compression {
            Some(compression) => compression.decoder(raw),
            None => Ok(Box::new(raw)),
        }
    }

    /// The first bytes of the contents; fewer if they end or are damaged,
    /// which reading will report.
    pub fn start(&self, len: u64) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        drop(self.open()?.take(len).read_to_end(&mut start));
        Ok(start)
    }

    pub fn is_compressed(&self) -> Result<bool, IngestError> {
        let start = self.raw().and_then(|raw| start_of(raw, Compression::MAGIC_BYTES));
        Ok(Compression::of(&start.at(&self.label)?).is_some())
    }

    fn copy_to(&self, out: &mut dyn Write) -> Result<(), IngestError> {
        self.open().and_then(|mut bytes| io::copy(&mut bytes, out)).map(drop).at(&self.label)
    }

    /// The contents, for formats that are not read from start to end.
    pub fn seekable(&self, load: &Load<'_>) -> Result<FileSlice, IngestError> {
        match &self.backing {
            _ if let Some(copy) = self.copy.get() => Ok(copy.clone()),
            FileBacking::File { path, .. } if !self.is_compressed()? => {
                File::open(path).and_then(FileSlice::whole).at(&self.label)
            }
            FileBacking::Kept(bytes) if !self.is_compressed()? => Ok(bytes.clone()),
            _ => {
                let copy = load.stash.keep(&load.settings.space, |out| self.copy_to(out))?;
                Ok(self.copy.get_or_init(|| copy).clone())
            }
        }
    }

    /// The path of a file on disk that has the contents as they are.
    pub fn plain_path(&self) -> Result<Option<&Path>, IngestError> {
        match &self.backing {
            FileBacking::File { path, .. } if !self.is_compressed()? => Ok(Some(path)),
            _ => Ok(None),
        }
    }

    /// The contents, mapped.
    pub fn image(&self, load: &Load<'_>) -> Result<Image, IngestError> {
        if let Some(path) = self.plain_path()? {
            return File::open(path).and_then(|file| Image::map(&file)).at(&self.label);
        }
        let mut file = load.settings.space.folder.create()?;
        self.copy_to(&mut file)?;
        Image::map_owned(file).at(&self.label)
    }
}

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.bytes.read(buffer)?;
        self.position += read as u64;
        self.origin.reach(self.position);
        Ok(read)
    }
}

impl Read for Replay<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (kept, stream) = &mut *self.shared.lock();
        kept.seek(SeekFrom::Start(self.position))?;
        let mut read = kept.read(buffer)?;
        if read == 0 && !buffer.is_empty() {
            read = stream.read(buffer)?;
            if read == 0 {
                // A terminal would wait for more after its end.
                *stream = Box::new(io::empty());
            }
            kept.write_all(&buffer[..read])?;
        }
        self.position += read as u64;
        Ok(read)
    }
}
