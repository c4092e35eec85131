//! The values that a query has last given codes to, in a hash table.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;
use quadrille_spill::KeyList;

/// An entry of the table has five bytes. This allows for its empty slots.
const TABLE_BYTES_PER_KEY: usize = 12;

/// Keys that are numbered as they come. A recursion may add a few in each of a million rounds, and
/// a sorted layer for each round would have to be searched in turn.
#[derive(Default)]
pub struct HashLayer {
    keys: KeyList<()>,
    numbers: HashTable<u32>,
}

fn hash(key: &[u8]) -> u64 {
    FixedState::default().hash_one(key)
}

impl HashLayer {
    pub fn len(&self) -> u32 {
        self.numbers.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.keys.used_bytes() + TABLE_BYTES_PER_KEY * self.numbers.len()
    }

    pub fn key(&self, number: u32) -> &[u8] {
        self.keys.get(number as usize)
    }

    pub fn number(&self, key: &[u8]) -> Option<u32> {
        self.numbers.find(hash(key), |&number| self.key(number) == key).copied()
    }

    /// Adds a key that it lacks.
    pub fn push(&mut self, key: &[u8]) {
        let (number, Self { keys, numbers }) = (self.len(), self);
        keys.push(key, ());
        numbers.insert_unique(hash(key), number, |&known| hash(keys.get(known as usize)));
    }

    /// The numbers of its keys, in the order of those.
    pub fn order(&self) -> Vec<u32> {
        let mut order = Vec::from_iter(0..self.len());
        order.sort_unstable_by_key(|&number| self.key(number));
        order
    }
}
