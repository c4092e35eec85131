//! An external sort of byte strings.

use std::io;

use crate::Space;
use crate::runs::{Runs, reserve_within, sort_in_parallel};

/// A buffered key, with eight of its bytes at hand so that most comparisons stay in the cache.
#[derive(Clone, Copy)]
struct Entry {
    window: u64,
    start: u32,
    len: u32,
}

impl Entry {
    fn key(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.start as usize..][..self.len as usize]
    }
}

/// Sorts byte strings within a memory allowance, keeping duplicates.
pub struct KeySorter {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    buffer_bytes: usize,
    threads: usize,
    /// How many of the least keys are wanted.
    wanted: usize,
    /// A key that `wanted` keys are known not to exceed.
    cutoff: Option<Vec<u8>>,
    runs: Runs<u8>,
}

impl KeySorter {
    /// A sorter that yields only the `wanted` least keys, and discards others as early as it can.
    pub fn new(wanted: usize, space: &Space) -> Self {
        Self {
            bytes: Vec::new(),
            entries: Vec::new(),
            // Half the memory is the buffer's; either of its two parts may grow to this.
            buffer_bytes: (space.memory / 3).min(1 << 31),
            threads: space.threads,
            wanted,
            cutoff: None,
            runs: Runs::new(space, 0),
        }
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        self.bytes.capacity() + size_of::<Entry>() * self.entries.capacity() + self.runs.bytes()
    }

    /// Adds a key.
    pub fn push(&mut self, key: &[u8]) -> io::Result<()> {
        if self.cutoff.as_deref().is_some_and(|cutoff| key >= cutoff) {
            return Ok(());
        }
        if self.entries.len() >= self.wanted.saturating_mul(2).max(1024) {
            self.discard_unwanted();
        }
        if self.bytes.len() + key.len() + size_of_val(&self.entries[..]) > self.buffer_bytes {
            self.spill()?;
        }
        reserve_within(&mut self.bytes, key.len(), self.buffer_bytes);
        reserve_within(&mut self.entries, 1, self.buffer_bytes / size_of::<Entry>());
        self.entries.push(Entry {
            window: 0,
            start: self.bytes.len() as u32,
            len: key.len() as u32,
        });
        self.bytes.extend_from_slice(key);
        Ok(())
    }

    /// Passes the wanted keys to `emit` in ascending order.
    pub fn finish<E: From<io::Error>>(
        mut self,
        mut emit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.runs.is_empty() {
            self.sort();
            return self.entries.iter().try_for_each(|entry| emit(entry.key(&self.bytes)));
        }
        self.spill()?;
        (self.bytes, self.entries) = (Vec::new(), Vec::new());
        let mut places = 0..self.wanted;
        self.runs.merge(|key| places.next().map_or(Ok(()), |_| emit(key)))
    }

    fn sort(&mut self) {
        let bytes = &self.bytes[..];
        let compare = |a: &Entry, b: &Entry| a.key(bytes).cmp(b.key(bytes));
        sort_in_parallel(&mut self.entries, self.threads, &compare, &|part| {
            sort_from(part, bytes, 0)
        });
        self.entries.truncate(self.wanted);
    }

    fn discard_unwanted(&mut self) {
        self.sort();
        self.cutoff = self.entries.last().map(|entry| entry.key(&self.bytes).to_vec());
        self.entries.sort_unstable_by_key(|entry| entry.start);
        let mut end = 0;
        for entry in &mut self.entries {
            self.bytes.copy_within(entry.start as usize..(entry.start + entry.len) as usize, end);
            entry.start = end as u32;
            end += entry.len as usize;
        }
        self.bytes.truncate(end);
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        self.runs.add(|run| {
            self.entries.iter().try_for_each(|entry| run.push(entry.key(&self.bytes)))
        })?;
        self.bytes.clear();
        self.entries.clear();
        Ok(())
    }
}

/// Past this depth, keys that still tie are compared whole, which bounds the recursion.
const MAX_WINDOW_DEPTH: usize = 256;

/// Sorts keys that agree on their first `depth` bytes, eight bytes at a time.
fn sort_from(entries: &mut [Entry], bytes: &[u8], depth: usize) {
    if entries.len() < 8 || depth >= MAX_WINDOW_DEPTH {
        return entries.sort_unstable_by_key(|entry| entry.key(bytes));
    }
    for entry in entries.iter_mut() {
        let rest = entry.key(bytes).get(depth..).unwrap_or_default();
        entry.window =
            u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(|| {
                std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))
            }));
    }
    entries.sort_unstable_by_key(|entry| entry.window);
    for ties in entries.chunk_by_mut(|a, b| a.window == b.window).filter(|ties| ties.len() > 1) {
        if ties.iter().all(|entry| entry.len as usize <= depth + 8) {
            ties.sort_unstable_by_key(|entry| entry.len);
        } else {
            sort_from(ties, bytes, depth + 8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wanted_keys_come_out_sorted_whatever_the_memory() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut key = || (0..random.usize(..30)).map(|_| random.u8(..5) / 4).collect::<Vec<u8>>();
        let keys: Vec<_> = (0..40_000).map(|_| key()).collect();
        let mut expected = keys.clone();
        expected.sort();
        for memory in [1 << 12, 1 << 17, 1 << 24] {
            for wanted in [0, 7, 3000, usize::MAX] {
                let mut sorter =
                    KeySorter::new(wanted, &Space { memory, threads: 2, folder: None });
                keys.iter().for_each(|key| sorter.push(key).unwrap());
                let mut sorted = Vec::new();
                let keep = |key: &[u8]| {
                    sorted.push(key.to_vec());
                    io::Result::Ok(())
                };
                sorter.finish(keep).unwrap();
                assert!(sorted == expected[..wanted.min(keys.len())], "{memory} {wanted}");
            }
        }
    }
}
