//! A stream of bytes that starts in memory and moves to disk when it grows.

use std::io::{self, BufWriter, Seek, Write};

use quadrille_format::dictionary::PendingKeys;

use crate::space::reserve_within;
use crate::{Space, TempFile};

/// Collects written bytes in memory up to an allowance,
/// and all of them in a temporary file beyond it.
pub struct Overflow {
    space: Space,
    memory: Vec<u8>,
    file: Option<BufWriter<TempFile>>,
}

/// All that was written to an [`Overflow`].
pub enum Collected {
    /// It fitted.
    Memory(Vec<u8>),
    /// It did not; the file is positioned at its start.
    File(TempFile),
}

impl Overflow {
    /// An empty stream that holds at most `space.memory` bytes in memory.
    pub fn new(space: Space) -> Self {
        Self { space, memory: Vec::new(), file: None }
    }

    /// Ends the stream.
    pub fn finish(mut self) -> io::Result<Collected> {
        Ok(self.take_file()?.map_or(Collected::Memory(self.memory), Collected::File))
    }

    /// The file, if there is one, positioned at its start.
    fn take_file(&mut self) -> io::Result<Option<TempFile>> {
        let Some(file) = self.file.take() else { return Ok(None) };
        let mut file = file.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.rewind()?;
        Ok(Some(file))
    }
}

impl PendingKeys for Overflow {
    fn move_to(&mut self, out: &mut impl Write) -> io::Result<()> {
        match self.take_file()? {
            Some(mut file) => io::copy(&mut file, out).map(drop),
            None => out.write_all(&self.memory).map(|()| self.memory.clear()),
        }
    }
}

impl Write for Overflow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = match &mut self.file {
            Some(file) => file,
            None if self.memory.len() + bytes.len() <= self.space.memory => {
                reserve_within(&mut self.memory, bytes.len(), self.space.memory);
                return self.memory.write(bytes);
            }
            None => self.file.insert(BufWriter::new(self.space.folder.create()?)),
        };
        file.write_all(&std::mem::take(&mut self.memory))?;
        file.write(bytes)
    }

    /// Does nothing: the bytes are read only through `self`, which flushes them first.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
