//! Remembering what a loop has found, by the labels of the loops that it depends on.

use hashbrown::HashMap;

use crate::choose::graph::Separator;
use crate::runtime::memory::{Lease, Memory};

/// The words in one entry of an array: a stamp and a count.
const ENTRY_WORDS: usize = 4;
/// The most entries of an array that is keyed by several labels. Of more, most would never occur.
const MAX_COMBINATIONS: u128 = 1 << 12;
/// An entry of a map, with its share of empty places, and of the old map while a larger is filled.
const BYTES_PER_MAPPED: usize = 64;
/// The entries in the smallest map.
const MIN_MAPPED: usize = 56;

/// What a memo is keyed by.
pub struct MemoPlan {
    /// An entry lasts until this loop is bound again; for ever if there is none.
    pub scope: Option<usize>,
    /// The loops whose labels make the key, each with how many labels it has.
    pub keys: Vec<(usize, u64)>,
    /// The number of possible keys.
    pub entries: u128,
    /// The words of scratch that it has for an array. Without any it is a map.
    pub words: usize,
}

impl MemoPlan {
    /// `None` if the labels do not fit in one key.
    pub fn new(inputs: Separator, labels: impl Fn(usize) -> u64) -> Option<Self> {
        let keys: Vec<_> = inputs.keys.iter().map(|&depth| (depth, labels(depth))).collect();
        let entries = keys.iter().try_fold(1u128, |all, key| all.checked_mul(key.1.into()))?;
        Some(Self { scope: inputs.scope.checked_sub(1), keys, entries, words: 0 })
    }

    /// Takes words for an array, if that fits in `room` and would not be mostly empty.
    pub fn reserve(&mut self, room: usize) -> usize {
        let is_compact = self.keys.len() <= 1 || self.entries <= MAX_COMBINATIONS;
        if is_compact && self.entries <= (room / ENTRY_WORDS) as u128 {
            self.words = ENTRY_WORDS * self.entries as usize;
        }
        self.words
    }
}

/// Where a count is remembered. A stamp is a number that changes whenever the scope is bound.
#[derive(Clone, Copy)]
pub struct MemoEntry {
    pub key: u128,
    pub stamp: u64,
}

/// Counts by key, each with the stamp that it was found under.
pub enum Memo<'t> {
    /// In the scratch.
    Array(&'t mut [[u32; ENTRY_WORDS]]),
    /// In the memory for key sets. When that has no more room, it forgets everything.
    Map { counts: HashMap<u128, [u64; 2], foldhash::fast::RandomState>, lease: Lease },
}

impl<'t> Memo<'t> {
    /// An empty memo in `words`, or a map if there are none.
    pub fn new(words: &'t mut [u32], memory: &Memory) -> Self {
        if words.is_empty() {
            return Self::Map { counts: HashMap::default(), lease: memory.lease_for_keys() };
        }
        words.fill(0);
        Self::Array(words.as_chunks_mut().0)
    }

    #[inline(always)]
    pub fn get(&self, MemoEntry { key, stamp }: MemoEntry) -> Option<u64> {
        let [known_stamp, count]: [u64; 2] = match self {
            Self::Array(entries) => zerocopy::transmute!(entries[key as usize]),
            Self::Map { counts, .. } => *counts.get(&key)?,
        };
        (known_stamp == stamp).then_some(count)
    }

    #[inline(always)]
    pub fn set(&mut self, entry: MemoEntry, count: u64) {
        match self {
            Self::Array(all) => {
                all[entry.key as usize] = zerocopy::transmute!([entry.stamp, count])
            }
            Self::Map { .. } => self.insert(entry, count),
        }
    }

    fn insert(&mut self, MemoEntry { key, stamp }: MemoEntry, count: u64) {
        let Self::Map { counts, lease } = self else { return };
        if counts.len() == counts.capacity() {
            let capacity = counts.capacity();
            let larger = (2 * capacity).max(MIN_MAPPED);
            let is_current = |&&[known, _]: &&[u64; 2]| known == stamp;
            let is_crowded = 2 * counts.values().filter(is_current).count() >= capacity;
            if is_crowded && lease.grow((larger - capacity) * BYTES_PER_MAPPED).is_ok() {
                counts.reserve(larger - capacity);
            } else {
                counts.clear();
            }
        }
        if counts.capacity() > 0 {
            counts.insert(key, [stamp, count]);
        }
    }
}
