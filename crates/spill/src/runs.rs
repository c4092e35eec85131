//! What both external sorts share: sorted runs in a spool, their merge, and an in-memory sort.

use std::cmp::Ordering;
use std::io;
use std::marker::PhantomData;
use std::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::{Blob, Space, Spool};

/// Runs merged at once: fewer passes against smaller reads.
const FAN_IN: usize = 128;

/// The element of a record. Records compare element by element.
pub trait Element: Copy + Default + Ord + FromBytes + IntoBytes + Immutable {
    /// Appends a record to a chunk.
    fn put(record: &[Self], chunk: &mut Vec<Self>);
    /// Where the record that was put at `start` lies, given the `width` of fixed records.
    fn find(chunk: &[Self], start: usize, width: usize) -> Range<usize>;
}

/// Rows of words all have one width.
impl Element for u32 {
    #[inline]
    fn put(record: &[Self], chunk: &mut Vec<Self>) {
        chunk.extend(record.iter().copied());
    }

    #[inline]
    fn find(_: &[Self], start: usize, width: usize) -> Range<usize> {
        start..start + width
    }
}

/// A byte string follows its length.
impl Element for u8 {
    #[inline]
    fn put(record: &[Self], chunk: &mut Vec<Self>) {
        chunk.extend((record.len() as u32).to_ne_bytes());
        chunk.extend_from_slice(record);
    }

    #[inline]
    fn find(chunk: &[Self], start: usize, _: usize) -> Range<usize> {
        let len = u32::read_from_prefix(&chunk[start..]).map_or(0, |(len, _)| len as usize);
        start + 4..start + 4 + len
    }
}

/// A run is a list of chunks of whole records.
struct Run {
    chunks: Vec<Blob>,
    largest_chunk: usize,
}

/// The sorted runs of one sort. They use a quarter of its memory, and as much again to merge.
pub struct Runs<T> {
    spool: Spool,
    width: usize,
    merge_bytes: usize,
    runs: Vec<Run>,
    element: PhantomData<T>,
}

/// Receives the records of a run in order.
pub struct RunWriter<'a, T> {
    runs: &'a Runs<T>,
    chunk: Vec<T>,
    run: Run,
}

impl<T: Element> RunWriter<'_, T> {
    #[inline]
    pub fn push(&mut self, record: &[T]) -> io::Result<()> {
        T::put(record, &mut self.chunk);
        let full = size_of_val(&self.chunk[..]) >= (self.runs.merge_bytes / FAN_IN / 2).max(1024);
        if full { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.chunk.is_empty() {
            self.run.largest_chunk = self.run.largest_chunk.max(size_of_val(&self.chunk[..]));
            self.run.chunks.push(self.runs.spool.put(self.chunk.as_bytes())?);
            self.chunk.clear();
        }
        Ok(())
    }
}

struct RunReader<T> {
    chunks: std::vec::IntoIter<Blob>,
    chunk: Vec<T>,
    head: Range<usize>,
}

impl<T: Element> RunReader<T> {
    #[inline]
    fn head(&self) -> &[T] {
        &self.chunk[self.head.clone()]
    }

    /// Steps to the next record; false at the end of the run.
    #[inline]
    fn advance(&mut self, runs: &Runs<T>) -> io::Result<bool> {
        if self.head.end == self.chunk.len() {
            let Some(blob) = self.chunks.next() else { return Ok(false) };
            let bytes = runs.spool.get(&blob)?;
            self.chunk = vec![T::default(); bytes.len() / size_of::<T>()];
            self.chunk.as_mut_bytes().copy_from_slice(&bytes);
            self.head = 0..0;
        }
        self.head = T::find(&self.chunk, self.head.end, runs.width);
        Ok(true)
    }
}

impl<T: Element> Runs<T> {
    pub fn new(space: &Space, width: usize) -> Self {
        let (spool, merge_bytes) = (Spool::new(space.share(4)), space.memory / 4);
        Self { spool, width, merge_bytes, runs: Vec::new(), element: PhantomData }
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        self.spool.bytes()
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// Adds the run that `fill` writes.
    pub fn add(
        &mut self,
        fill: impl FnOnce(&mut RunWriter<'_, T>) -> io::Result<()>,
    ) -> io::Result<()> {
        let run = Run { chunks: Vec::new(), largest_chunk: 0 };
        let mut writer = RunWriter { runs: self, chunk: Vec::new(), run };
        fill(&mut writer)?;
        writer.flush()?;
        let run = writer.run;
        self.runs.push(run);
        Ok(())
    }

    /// Passes every record to `emit`, in order.
    pub fn merge<E: From<io::Error>>(
        mut self,
        emit: impl FnMut(&[T]) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let mut bytes = 0;
            let fitting = self.runs.iter().take_while(|run| {
                bytes += run.largest_chunk;
                bytes <= self.merge_bytes
            });
            let group = fitting.count().max(2).min(self.runs.len());
            let group: Vec<Run> = self.runs.drain(..group).collect();
            if self.runs.is_empty() {
                return self.merge_group(group, emit);
            }
            self.add(|writer| writer.runs.merge_group(group, |record| writer.push(record)))?;
        }
    }

    fn merge_group<E: From<io::Error>>(
        &self,
        group: Vec<Run>,
        mut emit: impl FnMut(&[T]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut readers = Vec::new();
        for run in group {
            let mut reader =
                RunReader { chunks: run.chunks.into_iter(), chunk: Vec::new(), head: 0..0 };
            if reader.advance(self)? {
                readers.push(reader);
            }
        }
        // A binary heap of readers, least head first. A sorted array is one.
        readers.sort_by(|a, b| a.head().cmp(b.head()));
        let mut heap: Vec<usize> = (0..readers.len()).collect();
        while let Some(&least) = heap.first() {
            emit(readers[least].head())?;
            if !readers[least].advance(self)? {
                heap.swap_remove(0);
            }
            let mut parent = 0;
            while 2 * parent + 1 < heap.len() {
                let head = |place: usize| readers[heap[place]].head();
                let left = 2 * parent + 1;
                let child =
                    left + usize::from(left + 1 < heap.len() && head(left + 1) < head(left));
                if head(parent) <= head(child) {
                    break;
                }
                heap.swap(parent, child);
                parent = child;
            }
        }
        Ok(())
    }
}

/// Fewer items than this sort faster than a thread starts.
const PARALLEL_ITEMS: usize = 1 << 15;

/// Cuts `items` into one ascending range for each thread, and runs `sort` on each.
pub fn sort_in_parallel<T: Send>(
    items: &mut [T],
    threads: usize,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
    sort: &(impl Fn(&mut [T]) + Sync),
) {
    if threads < 2 || items.len() < PARALLEL_ITEMS {
        return sort(items);
    }
    let middle = items.len() / threads * (threads / 2);
    items.select_nth_unstable_by(middle, compare);
    let (low, high) = items.split_at_mut(middle);
    std::thread::scope(|scope| {
        scope.spawn(|| sort_in_parallel(low, threads / 2, compare, sort));
        sort_in_parallel(high, threads - threads / 2, compare, sort);
    });
}

/// Makes room for `more` items without growing past `limit` items, unless they need it.
pub fn reserve_within<T>(buffer: &mut Vec<T>, more: usize, limit: usize) {
    let needed = buffer.len() + more;
    if needed > buffer.capacity() {
        buffer.reserve_exact((2 * buffer.capacity()).min(limit).max(needed) - buffer.len());
    }
}
