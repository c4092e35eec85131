//! Keeping pages between runs.
//!
//! Each version of each database has one sparse file, with its pages at their offsets. There is no
//! index and no lock: a page is there if its checksum passes, so a hole, a torn write and damage are
//! all misses. Pages are copied out and never mapped, so a file may be cut or deleted at any time.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use quadrille_format::page::PageNumber;

use crate::positioned::{read_at, write_at};

const EXTENSION: &str = "pages";

/// Where pages are kept between runs.
#[derive(Clone, Debug)]
pub struct CacheFolder {
    /// The folder, which is made if it is missing.
    pub path: PathBuf,
    /// The most bytes that the files of all databases in it may take.
    pub limit: u64,
}

/// The kept pages of one database.
pub struct PageCache {
    /// The user's part of the folder.
    folder: CacheFolder,
    path: PathBuf,
    file: File,
}

impl PageCache {
    /// The pages of the database that has this `name` and `header`. Since the name counts, one
    /// server cannot plant pages for the database of another.
    pub fn open(given: &CacheFolder, name: &str, header: &[u8]) -> io::Result<Option<Self>> {
        let digest =
            ring::digest::digest(&ring::digest::SHA256, &[header, name.as_bytes()].concat());
        let stem: String = digest.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        let open = || {
            let folder = system::private_folder(&std::path::absolute(&given.path)?)?;
            let path = folder.join(stem).with_extension(EXTENSION);
            let file = system::private_file().read(true).write(true).create(true).open(&path)?;
            if system::bytes_on_disk(&file.metadata()?) > given.limit {
                file.set_len(0)?;
            }
            file.set_modified(SystemTime::now())?;
            Ok(Self { folder: CacheFolder { path: folder, limit: given.limit }, path, file })
        };
        open().map(Some).or_else(|error: io::Error| match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Ok(None),
            kind => Err(io::Error::new(kind, format!("cache {}: {error}", given.path.display()))),
        })
    }

    /// Fills `out` with what stands where `page` would, and returns whether anything does.
    pub fn read(&self, page: PageNumber, out: &mut [u8]) -> bool {
        read_at(&self.file, out, page.offset()).is_ok()
    }

    /// Keeps the pages from `first` on, if there is room. A query does not need that, so it cannot fail.
    pub fn keep(&self, first: PageNumber, bytes: &[u8]) {
        if self.make_room(bytes.len() as u64).is_ok_and(|has_room| has_room) {
            let _ = write_at(&self.file, bytes, first.offset());
        }
    }

    /// Deletes the files of other databases, the longest unused first, until `bytes` more fit.
    fn make_room(&self, bytes: u64) -> io::Result<bool> {
        let needed = system::bytes_on_disk(&self.file.metadata()?) + bytes;
        let mut others = Vec::new();
        for entry in fs::read_dir(&self.folder.path)? {
            let path = entry?.path();
            // Another process may have deleted it just now.
            if let Ok(metadata) = path.metadata()
                && path != self.path
                && path.extension().is_some_and(|extension| extension == EXTENSION)
            {
                others.push((metadata.modified()?, system::bytes_on_disk(&metadata), path));
            }
        }
        others.sort_unstable();
        let mut total = needed + others.iter().map(|&(_, bytes, _)| bytes).sum::<u64>();
        for (_, bytes, path) in others {
            if total > self.folder.limit && fs::remove_file(path).is_ok() {
                total -= bytes;
            }
        }
        // If its own file has been deleted, nobody would find what is written there.
        Ok(total <= self.folder.limit && self.path.exists())
    }
}

#[cfg(unix)]
mod system {
    use std::fs::OpenOptions;
    use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};

    use super::{DirBuilder, File, Metadata, Path, PathBuf, io};

    /// A folder in `parent` that no other user can read or change, so that `parent` may be shared.
    pub fn private_folder(parent: &Path) -> io::Result<PathBuf> {
        let user = rustix::process::geteuid().as_raw();
        let folder = parent.join(format!("quadrille-{user}"));
        DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
        let metadata = folder.symlink_metadata()?;
        if metadata.is_dir() && metadata.uid() == user && metadata.mode() & 0o077 == 0 {
            return Ok(folder);
        }
        let problem = format!("quadrille-{user} in it must be a folder that only you can use");
        Err(io::Error::new(io::ErrorKind::PermissionDenied, problem))
    }

    pub fn private_file() -> OpenOptions {
        File::options().mode(0o600).clone()
    }

    pub fn bytes_on_disk(metadata: &Metadata) -> u64 {
        metadata.blocks() * 512
    }
}

#[cfg(not(unix))]
mod system {
    use super::{DirBuilder, File, Metadata, Path, PathBuf, io};

    pub fn private_folder(parent: &Path) -> io::Result<PathBuf> {
        let folder = parent.join("quadrille");
        DirBuilder::new().recursive(true).create(&folder).map(|()| folder)
    }

    pub fn private_file() -> std::fs::OpenOptions {
        File::options()
    }

    pub fn bytes_on_disk(metadata: &Metadata) -> u64 {
        metadata.len()
    }
}
