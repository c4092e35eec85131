//! A long sequence in a spool, written once and read from its start.

use std::io;

use crate::space::reserve_within;
use crate::spool::{Blob, BlobItem, GRANULE, MAX_BLOCK_BYTES, Spool};

/// A sequence of records, in blocks. A record is one or more items, and lies in one block.
#[derive(Debug, Default)]
pub struct Tape<T> {
    blocks: Vec<Blob<T>>,
    largest_block: usize,
}

impl<T: BlobItem> Tape<T> {
    /// The most bytes that a reader holds.
    pub(crate) fn largest_block_bytes(&self) -> usize {
        self.largest_block * size_of::<T>()
    }

    fn add_block(&mut self, items: &[T], spool: &Spool) -> io::Result<()> {
        self.largest_block = self.largest_block.max(items.len());
        spool.put(items).map(|blob| self.blocks.push(blob))
    }

    /// A reader at the first record.
    pub fn reader<'a>(&'a self, spool: &'a Spool) -> TapeReader<'a, T> {
        TapeReader { spool, blocks: self.blocks.iter(), block: Vec::new(), taken: 0 }
    }

    /// Passes each block to `visit`, and frees it.
    pub fn drain<E: From<io::Error>>(
        self,
        spool: &Spool,
        mut visit: impl FnMut(&[T]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.blocks.into_iter().try_for_each(|block| visit(&spool.take(block)?))
    }

    /// Gives the tape's room to later blobs.
    pub fn free(self, spool: &Spool) {
        self.blocks.into_iter().for_each(|block| spool.free(block));
    }
}

/// Writes a [`Tape`].
pub struct TapeWriter<'a, T> {
    spool: &'a Spool,
    block: Vec<T>,
    block_items: usize,
    tape: Tape<T>,
}

impl<'a, T: BlobItem> TapeWriter<'a, T> {
    /// An empty tape in `spool`.
    pub fn new(spool: &'a Spool) -> Self {
        Self::with_buffer(spool, spool.block_bytes())
    }

    /// The same for one of many tapes that are written at once, each in about this many `bytes`.
    pub fn with_buffer(spool: &'a Spool, bytes: usize) -> Self {
        let block_items = bytes.clamp(GRANULE, MAX_BLOCK_BYTES) / size_of::<T>();
        Self { spool, block: Vec::new(), block_items, tape: Tape::default() }
    }

    /// Appends a record of one item.
    #[inline]
    pub fn push(&mut self, item: T) -> io::Result<()> {
        self.room(1).map(|block| block.push(item))
    }

    /// Appends a record.
    #[inline]
    pub fn extend(&mut self, items: &[T]) -> io::Result<()> {
        if items.len() > self.block_items {
            return self.flush().and_then(|()| self.tape.add_block(items, self.spool));
        }
        self.room(items.len())?;
        reserve_within(&mut self.block, items.len(), self.block_items);
        self.block.extend(items.iter().copied());
        Ok(())
    }

    /// The block to which to append a record of at most `items` items.
    #[inline]
    pub(crate) fn room(&mut self, items: usize) -> io::Result<&mut Vec<T>> {
        if self.block.len() + items > self.block_items {
            self.flush()?;
        }
        Ok(&mut self.block)
    }

    /// Ends the tape.
    pub fn finish(mut self) -> io::Result<Tape<T>> {
        self.flush()?;
        self.tape.blocks.shrink_to_fit();
        Ok(self.tape)
    }

    #[cold]
    fn flush(&mut self) -> io::Result<()> {
        if !self.block.is_empty() {
            self.tape.add_block(&self.block, self.spool)?;
            self.block.clear();
        }
        Ok(())
    }
}

/// Any bytes are a record.
impl io::Write for TapeWriter<'_, u8> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.extend(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Reads a [`Tape`].
pub struct TapeReader<'a, T> {
    spool: &'a Spool,
    blocks: std::slice::Iter<'a, Blob<T>>,
    block: Vec<T>,
    taken: usize,
}

impl<T: BlobItem> TapeReader<'_, T> {
    /// Gets ready for the next record; false if there is none.
    #[inline]
    pub fn next_record(&mut self) -> io::Result<bool> {
        if self.taken < self.block.len() {
            return Ok(true);
        }
        let Some(blob) = self.blocks.next() else { return Ok(false) };
        self.taken = 0;
        self.spool.read(blob, &mut self.block).map(|()| true)
    }

    /// The items of the record that have not been taken, and perhaps later records.
    #[inline]
    pub fn rest(&self) -> &[T] {
        &self.block[self.taken..]
    }

    /// The next `items` items of the record.
    #[inline]
    pub fn take(&mut self, items: usize) -> &[T] {
        self.taken += items;
        self.last(items)
    }

    /// The last `items` items that were taken of the record.
    #[inline]
    pub(crate) fn last(&self, items: usize) -> &[T] {
        &self.block[self.taken - items..self.taken]
    }
}
