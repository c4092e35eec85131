//! Keeping copies of input that cannot be read again, or not out of order, where it came from.

use std::io::{self, BufWriter, Write};

use parking_lot::Mutex;
use quadrille_spill::Space;

use crate::extent::FileSlice;

const BUFFER_BYTES: usize = 1 << 16;

/// One temporary file for all that a load must copy, so that any number of copies keep one file open.
#[derive(Default)]
pub struct Stash {
    /// The latest copy. Locked while one is being made.
    last: Mutex<Option<FileSlice>>,
}

impl Stash {
    /// Keeps what `write` writes.
    pub fn keep<E: From<io::Error>>(
        &self,
        space: &Space,
        write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
    ) -> Result<FileSlice, E> {
        let mut last = self.last.lock();
        let mut extent = match &*last {
            Some(last) => last.following(),
            None => FileSlice::empty(space.folder.create()?),
        };
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, Appender(&mut extent));
        write(&mut out)?;
        out.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(last.insert(extent).clone())
    }
}

struct Appender<'a>(&'a mut FileSlice);

impl Write for Appender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.append(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
