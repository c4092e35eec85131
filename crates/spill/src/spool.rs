//! A store of blobs that overflows from memory to disk.

use std::collections::BTreeSet;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::merge::FAN_IN;
use crate::{Space, TempFile};

/// Blobs on disk take a multiple of this, so that one fits where another of about its size was.
pub(crate) const GRANULE: usize = 512;
/// A blob that fits no gap is spread over those of at least this size. Using smaller gaps
/// would make the file smaller, but take more system calls.
const MIN_PIECE: usize = 1 << 12;
/// Larger blocks save few system calls, and a merge's share of them no longer fits the cache.
pub(crate) const MAX_BLOCK_BYTES: usize = 1 << 16;

/// What a blob is made of.
pub trait BlobItem: Copy + Default + FromBytes + IntoBytes + Immutable {}

impl BlobItem for u8 {}
impl BlobItem for u32 {}

/// Items put into a [`Spool`].
#[derive(Debug)]
pub struct Blob<T>(BlobPlace<T>);

#[derive(Debug)]
enum BlobPlace<T> {
    Memory(Box<[T]>),
    /// The pieces of the file that hold it, in order.
    Disk(Box<[DiskExtent]>),
}

/// A stretch of the temporary file. Extents sort by length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct DiskExtent {
    len: usize,
    offset: u64,
}

/// Keeps blobs in memory while they fit, and the rest in a temporary file. Threads may share it.
#[derive(Debug)]
pub struct Spool {
    space: Space,
    held: AtomicUsize,
    disk: Mutex<Option<Disk>>,
}

/// The temporary file. A pass that frees what it has read writes into the same pages again.
#[derive(Debug)]
struct Disk {
    file: TempFile,
    end: u64,
    gaps: BTreeSet<DiskExtent>,
}

impl Disk {
    /// Room for `bytes` or a first part of them: the smallest gap that holds all, or else the
    /// largest gap, or else the end of the file.
    fn allocate(&mut self, bytes: usize) -> DiskExtent {
        let len = bytes.next_multiple_of(GRANULE);
        let holding = self.gaps.range(DiskExtent { len, offset: 0 }..).next();
        let Some(&gap) = holding.or(self.gaps.last().filter(|gap| gap.len >= MIN_PIECE)) else {
            self.end += len as u64;
            return DiskExtent { len: bytes, offset: self.end - len as u64 };
        };
        self.gaps.remove(&gap);
        if gap.len > len {
            self.gaps.insert(DiskExtent { len: gap.len - len, offset: gap.offset + len as u64 });
        }
        DiskExtent { len: bytes.min(gap.len), ..gap }
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<Box<[DiskExtent]>> {
        let mut extents = Vec::with_capacity(1);
        while !bytes.is_empty() {
            let extent = self.allocate(bytes.len());
            self.file.seek(SeekFrom::Start(extent.offset))?;
            self.file.write_all(&bytes[..extent.len])?;
            bytes = &bytes[extent.len..];
            extents.push(extent);
        }
        Ok(extents.into())
    }

    fn read(&mut self, extents: &[DiskExtent], mut out: &mut [u8]) -> io::Result<()> {
        for extent in extents {
            self.file.seek(SeekFrom::Start(extent.offset))?;
            self.file.read_exact(&mut out[..extent.len])?;
            out = &mut out[extent.len..];
        }
        Ok(())
    }

    fn release(&mut self, extents: &[DiskExtent]) {
        let gap = |extent: &DiskExtent| DiskExtent {
            len: extent.len.next_multiple_of(GRANULE),
            ..*extent
        };
        self.gaps.extend(extents.iter().map(gap));
    }
}

impl Spool {
    /// A spool that holds at most `space.memory` bytes in memory.
    pub fn new(space: Space) -> Self {
        Self { space, held: AtomicUsize::new(0), disk: Mutex::new(None) }
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        self.held.load(Relaxed)
    }

    /// The size of a tape's blocks: every thread can merge at once in as much memory as the
    /// spool has.
    pub(crate) fn block_bytes(&self) -> usize {
        let most = self.space.memory / self.space.threads / FAN_IN;
        1 << most.clamp(2 * GRANULE, MAX_BLOCK_BYTES).ilog2()
    }

    /// Stores `items`.
    pub fn put<T: BlobItem>(&self, items: &[T]) -> io::Result<Blob<T>> {
        let bytes = items.as_bytes();
        let grow = |held: usize| Some(held + bytes.len()).filter(|&held| held <= self.space.memory);
        if self.held.fetch_update(Relaxed, Relaxed, grow).is_ok() {
            return Ok(Blob(BlobPlace::Memory(items.into())));
        }
        Ok(Blob(BlobPlace::Disk(self.with_disk(|disk| disk.write(bytes))?)))
    }

    /// Replaces the contents of `out` with a blob of this spool.
    pub fn read<T: BlobItem>(&self, blob: &Blob<T>, out: &mut Vec<T>) -> io::Result<()> {
        match blob.0 {
            BlobPlace::Memory(ref items) => {
                fit(out, items.len()).copy_from_slice(items);
                Ok(())
            }
            BlobPlace::Disk(ref extents) => {
                let bytes: usize = extents.iter().map(|extent| extent.len).sum();
                let out = fit(out, bytes / size_of::<T>()).as_mut_bytes();
                self.with_disk(|disk| disk.read(extents, out))
            }
        }
    }

    /// Removes a blob of this spool, and returns its items.
    pub fn take<T: BlobItem>(&self, blob: Blob<T>) -> io::Result<Vec<T>> {
        if let BlobPlace::Memory(items) = blob.0 {
            self.held.fetch_sub(size_of_val(&*items), Relaxed);
            return Ok(items.into_vec());
        }
        let mut items = Vec::new();
        self.read(&blob, &mut items)?;
        self.free(blob);
        Ok(items)
    }

    /// Gives a blob's room to later ones.
    pub(crate) fn free<T>(&self, blob: Blob<T>) {
        match blob.0 {
            BlobPlace::Memory(items) => drop(self.held.fetch_sub(size_of_val(&*items), Relaxed)),
            BlobPlace::Disk(extents) => {
                if let Some(disk) = &mut *self.disk.lock() {
                    disk.release(&extents);
                }
            }
        }
    }

    fn with_disk<T>(&self, work: impl FnOnce(&mut Disk) -> io::Result<T>) -> io::Result<T> {
        let disk = &mut *self.disk.lock();
        let disk = match disk {
            Some(disk) => disk,
            None => {
                let file = self.space.folder.create()?;
                disk.insert(Disk { file, end: 0, gaps: BTreeSet::new() })
            }
        };
        work(disk)
    }
}

/// Gives `buffer` exactly `len` items, and no more memory than it had or needs.
fn fit<T: BlobItem>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    buffer.reserve_exact(len.saturating_sub(buffer.len()));
    buffer.resize(len, T::default());
    buffer
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blobs_come_back_whole_and_freed_room_is_used_again() {
        let spool = Spool::new(Space::new(10_000, 1));
        let mut random = fastrand::Rng::with_seed(4);
        let mut live = Vec::new();
        for round in 0..2000 {
            let items = Vec::from_iter(round..round + random.u32(..10_000));
            live.push((spool.put::<u32>(&items).unwrap(), items));
            if live.len() > 20 {
                let (blob, items) = live.swap_remove(random.usize(..live.len()));
                assert_eq!(spool.take(blob).unwrap(), items);
            }
            assert!(spool.bytes() <= 10_000);
        }
        // About 40 MB passed through, and at most 840 kB were there at once.
        let file_bytes = spool.disk.lock().as_ref().unwrap().end;
        assert!(file_bytes < 4_000_000, "{file_bytes}");
    }
}
