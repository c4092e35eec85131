//! A long sequence in a spool, written once and read from its start.

use std::io;

use crate::spool::{Blob, Item, Spool};

/// A sequence of records, in blocks. A record is one or more items, and lies in one block.
#[derive(Debug, Default)]
pub struct Tape<T> {
    blocks: Vec<Blob<T>>,
    largest_block: usize,
}

impl<T: Item> Tape<T> {
    /// The most bytes that a reader holds.
    pub(crate) fn largest_block_bytes(&self) -> usize {
        self.largest_block * size_of::<T>()
    }

    /// A reader at the first record.
    pub fn reader<'a>(&'a self, spool: &'a Spool) -> TapeReader<'a, T> {
        TapeReader { spool, blocks: self.blocks.iter(), block: Vec::new(), taken: 0 }
    }

    /// Passes each block to `visit`, and frees it.
    pub fn drain(
        self,
        spool: &Spool,
        mut visit: impl FnMut(&[T]) -> io::Result<()>,
    ) -> io::Result<()> {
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

impl<'a, T: Item> TapeWriter<'a, T> {
    /// An empty tape in `spool`.
    pub fn new(spool: &'a Spool) -> Self {
        let block_items = spool.block_bytes() / size_of::<T>();
        Self { spool, block: Vec::new(), block_items, tape: Tape::default() }
    }

    /// Appends a record of one item.
    #[inline]
    pub fn push(&mut self, item: T) -> io::Result<()> {
        self.room(1).map(|block| block.push(item))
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
            self.tape.largest_block = self.tape.largest_block.max(self.block.len());
            self.tape.blocks.push(self.spool.put(&self.block)?);
            self.block.clear();
        }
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

impl<T: Item> TapeReader<'_, T> {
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
