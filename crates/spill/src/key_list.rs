//! Byte strings in memory, and their sort.

use crate::parallel::sort_in_parallel;
use crate::space::reserve_within;

/// Past this depth, keys that still tie are compared whole, which bounds the recursion.
const MAX_WINDOW_DEPTH: usize = 256;

/// A key, with eight of its bytes at hand so that most comparisons stay in the cache.
#[derive(Clone, Copy)]
struct KeyEntry<T> {
    window: u64,
    start: u32,
    len: u32,
    tag: T,
}

impl<T> KeyEntry<T> {
    fn key<'b>(&self, bytes: &'b [u8]) -> &'b [u8] {
        &bytes[self.start as usize..][..self.len as usize]
    }
}

/// A list of byte strings, less than 4 GiB in all. Each has a tag that moves with it.
#[derive(Default)]
pub struct KeyList<T> {
    bytes: Vec<u8>,
    entries: Vec<KeyEntry<T>>,
}

impl<T: Copy + Send> KeyList<T> {
    /// The key at `place`.
    #[inline]
    pub fn get(&self, place: usize) -> &[u8] {
        self.entries[place].key(&self.bytes)
    }

    /// The keys in order.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.entries.iter().map(|entry| entry.key(&self.bytes))
    }

    /// Their tags.
    pub fn tags(&self) -> impl Iterator<Item = T> {
        self.entries.iter().map(|entry| entry.tag)
    }

    /// Appends a key.
    #[inline]
    pub fn push(&mut self, key: &[u8], tag: T) {
        let (start, len) = (self.bytes.len() as u32, key.len() as u32);
        self.entries.push(KeyEntry { window: 0, start, len, tag });
        self.bytes.extend_from_slice(key);
    }

    /// Puts the keys in ascending order.
    pub fn sort(&mut self, threads: usize) {
        let bytes = &self.bytes[..];
        let compare = |a: &KeyEntry<T>, b: &KeyEntry<T>| a.key(bytes).cmp(b.key(bytes));
        sort_in_parallel(&mut self.entries, threads, &compare, &|part| sort_from(part, bytes, 0));
    }

    /// The bytes in use.
    pub fn used_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.entries[..])
    }

    /// The bytes held.
    pub(crate) fn held_bytes(&self) -> usize {
        self.bytes.capacity() + size_of::<KeyEntry<T>>() * self.entries.capacity()
    }

    /// Makes room for `key`, growing neither the keys' bytes nor their entries past `limit` bytes.
    pub fn reserve(&mut self, key: &[u8], limit: usize) {
        reserve_within(&mut self.bytes, key.len(), limit);
        reserve_within(&mut self.entries, 1, limit / size_of::<KeyEntry<T>>());
    }

    /// Keeps the first `keys` keys, in no order, and the memory.
    pub fn keep(&mut self, keys: usize) {
        self.entries.truncate(keys);
        self.entries.sort_unstable_by_key(|entry| entry.start);
        let mut end = 0;
        for entry in &mut self.entries {
            self.bytes.copy_within(entry.start as usize..(entry.start + entry.len) as usize, end);
            entry.start = end as u32;
            end += entry.len as usize;
        }
        self.bytes.truncate(end);
    }
}

/// Sorts keys that agree on their first `depth` bytes, eight bytes at a time.
fn sort_from<T>(entries: &mut [KeyEntry<T>], bytes: &[u8], depth: usize) {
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
