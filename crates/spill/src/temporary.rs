//! Temporary files, and the limit on their size.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::system::is_in_memory;

/// Where temporary files go. Clones share one limit on the bytes in all their files.
#[derive(Clone, Debug, Default)]
pub struct TempFolder {
    path: Option<PathBuf>,
    quota: Option<Arc<Quota>>,
}

#[derive(Debug)]
struct Quota {
    limit: u64,
    used: AtomicU64,
}

impl TempFolder {
    /// The folder at `path`, or else a temporary one that is not in memory.
    pub fn new(path: Option<PathBuf>, limit: Option<u64>) -> Self {
        Self { path, quota: limit.map(|limit| Arc::new(Quota { limit, used: 0.into() })) }
    }

    /// Whether the caller chose it.
    pub fn is_given(&self) -> bool {
        self.path.is_some()
    }

    /// A file without a name, which the system reclaims however the process ends.
    pub fn create(&self) -> io::Result<TempFile> {
        let file = tempfile::tempfile_in(self.path()).map_err(|error| self.blame(error))?;
        Ok(TempFile { file, folder: self.clone(), position: 0, size: 0 })
    }

    /// A folder in it, for a file that needs a name. Dropping it removes it with all that it has.
    pub fn subfolder(&self) -> io::Result<tempfile::TempDir> {
        tempfile::tempdir_in(self.path()).map_err(|error| self.blame(error))
    }

    /// Counts `bytes` more against the limit, unless they would pass it.
    fn take(&self, bytes: u64) -> io::Result<()> {
        let Some(Quota { limit, used }) = self.quota.as_deref() else { return Ok(()) };
        let grown = used.fetch_update(Relaxed, Relaxed, |used| {
            used.checked_add(bytes).filter(|sum| sum <= limit)
        });
        grown.map(drop).map_err(|_| {
            let problem = format!(
                "the temporary files would pass their limit of {limit} bytes (--temp-limit)"
            );
            io::Error::new(io::ErrorKind::QuotaExceeded, problem)
        })
    }

    /// Says of `error` that it happened to a temporary file.
    fn blame(&self, error: io::Error) -> io::Error {
        io::Error::new(
            error.kind(),
            format!("temporary file in {}: {error}", self.path().display()),
        )
    }

    fn path(&self) -> PathBuf {
        self.path.clone().unwrap_or_else(default_folder)
    }
}

/// The system's temporary folder, unless that is in memory and one of the usual others is not.
fn default_folder() -> PathBuf {
    let usual = std::env::temp_dir();
    if !is_in_memory(&usual) {
        return usual;
    }
    let others = [Some("/var/tmp".into()), std::env::home_dir(), Some(".".into())];
    let will_do = |path: &PathBuf| !is_in_memory(path) && tempfile::tempfile_in(path).is_ok();
    others.into_iter().flatten().find(will_do).unwrap_or(usual)
}

/// A file of a [`TempFolder`]. Its size counts against the limit until it is dropped, and its
/// errors name the folder.
#[derive(Debug)]
pub struct TempFile {
    file: File,
    folder: TempFolder,
    position: u64,
    size: u64,
}

impl AsRef<File> for TempFile {
    fn as_ref(&self) -> &File {
        &self.file
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let size = self.size.max(self.position + bytes.len() as u64);
        self.folder.take(size - self.size)?;
        self.size = size;
        let written = self.file.write(bytes).map_err(|error| self.folder.blame(error))?;
        self.position += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for TempFile {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(out).map_err(|error| self.folder.blame(error))?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for TempFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if let Some(quota) = &self.folder.quota {
            quota.used.fetch_sub(self.size, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bytes_of_files_that_are_still_open_count_against_the_limit() {
        let folder = TempFolder::new(None, Some(100));
        let [mut first, mut second] = [(); 2].map(|()| folder.create().unwrap());
        first.write_all(&[1; 60]).unwrap();
        first.rewind().unwrap();
        first.write_all(&[2; 60]).unwrap();
        assert_eq!(second.write_all(&[3; 41]).unwrap_err().kind(), io::ErrorKind::QuotaExceeded);
        drop(first);
        second.write_all(&[3; 100]).unwrap();
    }
}
