//! Byte strings, each held once and numbered from 0.

use std::hash::BuildHasher;

use hashbrown::HashTable;

/// Less than 4 GiB of them.
#[derive(Default)]
pub struct Records {
    hasher: foldhash::fast::RandomState,
    table: HashTable<u32>,
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

#[inline(always)]
fn record<'r>(bytes: &'r [u8], ends: &[u32], number: u32) -> &'r [u8] {
    let start = number.checked_sub(1).map_or(0, |previous| ends[previous as usize]);
    &bytes[start as usize..ends[number as usize] as usize]
}

impl Records {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The bytes held.
    pub fn bytes(&self) -> usize {
        self.table.allocation_size()
            + self.bytes.capacity()
            + size_of::<u32>() * self.ends.capacity()
    }

    fn get(&self, number: u32) -> &[u8] {
        record(&self.bytes, &self.ends, number)
    }

    /// The number of `wanted`, if it is one of them.
    #[inline]
    pub fn find(&self, wanted: &[u8]) -> Option<u32> {
        self.table.find(self.hasher.hash_one(wanted), |&own| self.get(own) == wanted).copied()
    }

    /// The number of `wanted`, which is added if it is new.
    #[inline]
    pub fn number(&mut self, wanted: &[u8]) -> u32 {
        let Self { hasher, table, bytes, ends } = self;
        let fresh = ends.len() as u32;
        let entry = table.entry(
            hasher.hash_one(wanted),
            |&own| record(bytes, ends, own) == wanted,
            |&own| hasher.hash_one(record(bytes, ends, own)),
        );
        let number = *entry.or_insert(fresh).get();
        if number == fresh {
            bytes.extend_from_slice(wanted);
            ends.push(bytes.len() as u32);
        }
        number
    }
}
