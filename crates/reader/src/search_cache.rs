//! Where the keys that were searched for lately have been found.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_value::hash;

/// More would remember more keys, at eight bytes each.
const ENTRIES: usize = 512;

/// A search of the dictionary reads some twenty keys, and queries name the same few again and again: the
/// predicates of RDF above all. An entry is half of a key's hash and its rank. That only says where to look
/// first, so a stale or a wrong one does no harm.
#[derive(Default)]
pub struct SearchCache(OnceLock<Vec<AtomicU64>>);

/// The entry for one key.
pub(crate) struct Hint<'h> {
    entry: &'h AtomicU64,
    mark: u64,
}

impl SearchCache {
    pub(crate) fn of(&self, key: &[u8]) -> Hint<'_> {
        let (entries, hash) = (
            self.0.get_or_init(|| (0..ENTRIES).map(|_| AtomicU64::new(0)).collect()),
            hash::of_string(key),
        );
        Hint { entry: &entries[(hash >> 32) as usize % ENTRIES], mark: hash << 32 }
    }
}

impl Hint<'_> {
    pub fn rank(&self) -> Option<u32> {
        (self.entry.load(Relaxed) ^ self.mark).try_into().ok()
    }

    pub fn set(&self, rank: u32) {
        self.entry.store(self.mark | u64::from(rank), Relaxed);
    }
}
