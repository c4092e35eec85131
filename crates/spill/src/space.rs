//! What a piece of work may use.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use crate::system::is_in_memory;

/// Memory, threads, and a folder for what does not fit.
#[derive(Clone, Debug)]
pub struct Space {
    /// Bytes of memory.
    pub memory: usize,
    /// Threads.
    pub threads: usize,
    /// The folder for what does not fit; `None` is a temporary folder that is not in memory.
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
        self.folder.clone().unwrap_or_else(default_folder)
    }
}

/// The system's temporary folder, unless that is in memory and one of the usual others is not.
fn default_folder() -> PathBuf {
    let usual = std::env::temp_dir();
    if !is_in_memory(&usual) {
        return usual;
    }
    let others = [Some("/var/tmp".into()), std::env::home_dir(), Some(".".into())];
    let will_do = |own: &PathBuf| !is_in_memory(own) && tempfile::tempfile_in(own).is_ok();
    others.into_iter().flatten().find(will_do).unwrap_or(usual)
}

/// Makes room for `more` items without growing past `limit` items, unless they need it.
pub(crate) fn reserve_within<T>(buffer: &mut Vec<T>, more: usize, limit: usize) {
    let needed = buffer.len() + more;
    if needed > buffer.capacity() {
        buffer.reserve_exact((2 * buffer.capacity()).min(limit).max(needed) - buffer.len());
    }
}
