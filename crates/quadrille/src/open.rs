//! From a path or a URL to an open file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use quadrille_reader::{FetchFailure, Image, OpenError, PageError, Store, Traffic};
use quadrille_value::text::{label_of, printable, url_of};

use crate::error::{Error, ErrorKind, Result};

/// The default limit of a cache folder.
const CACHE_BYTES: u64 = 4 << 30;

/// How [`Database::open_with`](crate::Database::open_with) opens a database.
#[derive(Clone, Debug)]
#[must_use]
pub struct OpenOptions {
    in_memory: bool,
    cache_dir: Option<PathBuf>,
    cache_limit: u64,
    pub(crate) traffic: Option<Traffic>,
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self { in_memory: false, cache_dir: None, cache_limit: CACHE_BYTES, traffic: None }
    }
}

impl OpenOptions {
    /// The options of [`Database::open`](crate::Database::open).
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the whole database into memory, as [`Database::read`](crate::Database::read) does.
    pub fn in_memory(self, in_memory: bool) -> Self {
        Self { in_memory, ..self }
    }

    /// Keeps the pages of a remote database in this folder, for later runs and other processes.
    pub fn cache_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache_dir: Some(folder.into()), ..self }
    }

    /// The most bytes that all databases may take in that folder, 4 GiB by default.
    pub fn cache_limit(self, bytes: u64) -> Self {
        Self { cache_limit: bytes, ..self }
    }

    /// Counts the requests for a remote database in `traffic`, so that even the first can be watched.
    pub fn traffic(self, traffic: &Traffic) -> Self {
        Self { traffic: Some(traffic.clone()), ..self }
    }

    /// Opens the file at `path`, which may be a URL.
    pub(crate) fn open(&self, path: &Path) -> Result<Store> {
        let image = match url_of(path) {
            None => self.local(path),
            Some(url) if !self.in_memory => self.remote(url),
            Some(_) => {
                let mut bytes = Vec::new();
                let copied = self.fetch_whole(path)?.image().bytes().read_to_end(&mut bytes);
                copied.map(|_| Image::from_bytes(bytes)).map_err(OpenError::Io)
            }
        };
        store_of(image, &label_of(path))
    }

    /// Opens the database at `url`, and fetches all its pages.
    pub(crate) fn fetch_whole(&self, url: &Path) -> Result<Store> {
        let store = self.clone().in_memory(false).open(url)?;
        store.image().check_all().map_err(|damage| unreadable(&store, damage, &label_of(url)))?;
        Ok(store)
    }

    fn local(&self, path: &Path) -> Result<Image, OpenError> {
        // Opening a pipe would wait for a writer, and a device can be endless.
        if !path.metadata()?.is_file() {
            return Err(OpenError::Foreign);
        }
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        Ok(match self.in_memory {
            true => file.read_to_end(&mut bytes).map(|_| Image::from_bytes(bytes))?,
            false => Image::map(&file)?,
        })
    }

    #[cfg(feature = "remote")]
    fn remote(&self, url: &str) -> Result<Image, OpenError> {
        use quadrille_remote::{CacheFolder, Remote};
        let cache =
            self.cache_dir.clone().map(|path| CacheFolder { path, limit: self.cache_limit });
        Remote::open(url, cache.as_ref(), &self.traffic.clone().unwrap_or_default())
    }

    #[cfg(not(feature = "remote"))]
    fn remote(&self, _: &str) -> Result<Image, OpenError> {
        let _ = (&self.cache_dir, self.cache_limit);
        let problem = "a URL needs the feature `remote` of the crate `quadrille`";
        Err(io::Error::new(io::ErrorKind::Unsupported, problem).into())
    }
}

/// The database in `image`, which messages call `label`.
pub(crate) fn store_of(image: Result<Image, OpenError>, label: &str) -> Result<Store> {
    image.and_then(Store::open).map_err(|error| {
        let kind = match &error {
            OpenError::Io(error) => ErrorKind::Io(error.kind()),
            OpenError::Absent(failure) => kind_of(*failure),
            OpenError::Foreign => ErrorKind::NotADatabase,
            OpenError::Version(_) => ErrorKind::NewerFormat,
            OpenError::DamagedVersion(_) | OpenError::Size { .. } | OpenError::Damage(_) => {
                ErrorKind::Damaged
            }
        };
        Error::new(kind, format_args!("{label}: {}", printable(&error.to_string())))
    })
}

/// The error for a page of `store` that is damaged, or that has not come from its server.
#[cold]
pub(crate) fn unreadable(store: &Store, damage: PageError, label: &str) -> Error {
    let (kind, problem) = match (damage.fetch_failure(), store.image().source()) {
        (Some(FetchFailure::Failed), Some(source)) => {
            let failure = source.last_failure();
            (ErrorKind::Io(failure.kind()), failure.to_string())
        }
        (Some(failure), _) => (kind_of(failure), failure.to_string()),
        (None, _) => {
            let contents = store.contents_of(damage.page).join(", ");
            (ErrorKind::Damaged, format!("{damage} (the page holds {contents})"))
        }
    };
    Error::new(kind, format_args!("{label}: {}", printable(&problem)))
}

fn kind_of(failure: FetchFailure) -> ErrorKind {
    match failure {
        FetchFailure::Failed => ErrorKind::Io(io::ErrorKind::Other),
        FetchFailure::Cancelled => ErrorKind::Cancelled,
        FetchFailure::TimedOut => ErrorKind::TimedOut,
    }
}
