//! What a piece of work may use.

use std::sync::LazyLock;

use crate::system::memory_limit;
use crate::temporary::TempFolder;

/// Memory, threads, and a folder for what does not fit.
#[derive(Clone, Debug)]
pub struct Space {
    /// Bytes of memory.
    pub memory: usize,
    /// Threads.
    pub threads: usize,
    /// The folder for what does not fit.
    pub folder: TempFolder,
}

impl Space {
    /// This much memory and this many threads, and the usual folder.
    pub fn new(memory: usize, threads: usize) -> Self {
        Self { memory, threads, folder: TempFolder::default() }
    }

    /// The same space with one `parts`-th of the memory.
    pub fn share(&self, parts: usize) -> Self {
        Self { memory: self.memory / parts, ..self.clone() }
    }
}

/// The `usual` memory budget, or a quarter of the limit of the process's container if that is less.
/// The rest is left to the program around us, and to the pages of the files that are read.
pub fn default_memory(usual: usize) -> usize {
    // Asking the system reads files, which would cost more than a lookup.
    static LIMIT: LazyLock<Option<usize>> = LazyLock::new(memory_limit);
    LIMIT.map_or(usual, |limit| usual.min(limit / 4))
}

/// Makes room for `more` items without growing past `limit` items, unless they need it.
pub(crate) fn reserve_within<T>(buffer: &mut Vec<T>, more: usize, limit: usize) {
    let needed = buffer.len() + more;
    if needed > buffer.capacity() {
        buffer.reserve_exact((2 * buffer.capacity()).min(limit).max(needed) - buffer.len());
    }
}
