//! An external sort of byte strings.

use std::io;

use crate::{KeyList, KeyRun, Space, Spool};

/// With fewer keys than this in hand, sorting them to discard some costs more than it saves.
const MIN_KEYS_TO_DISCARD: usize = 1024;

/// Sorts byte strings within a memory allowance, keeping duplicates.
///
/// Half the memory is the buffer's, a quarter holds sorted runs, and a quarter merges them.
pub struct KeySorter {
    space: Space,
    buffer: KeyList<()>,
    /// How many of the least keys are wanted.
    wanted: usize,
    /// A key that `wanted` keys are known not to exceed.
    cutoff: Option<Vec<u8>>,
    pushed: usize,
    spool: Spool,
    runs: Vec<KeyRun>,
}

impl KeySorter {
    /// A sorter that yields only the `wanted` least keys, and discards others as early as it can.
    pub fn new(wanted: usize, space: &Space) -> Self {
        Self {
            space: space.clone(),
            buffer: KeyList::default(),
            wanted,
            cutoff: None,
            pushed: 0,
            spool: Spool::new(space.share(4)),
            runs: Vec::new(),
        }
    }

    /// Lets what is left of the sort use this many threads.
    #[must_use]
    pub fn on_threads(mut self, threads: usize) -> Self {
        self.space.threads = threads;
        self
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        self.buffer.held_bytes() + self.spool.bytes()
    }

    /// A key that the wanted ones are known not to exceed.
    pub fn cutoff(&self) -> Option<&[u8]> {
        self.cutoff.as_deref()
    }

    /// How many keys have been added.
    pub fn pushed(&self) -> usize {
        self.pushed
    }

    /// Adds a key.
    pub fn push(&mut self, key: &[u8]) -> io::Result<()> {
        self.pushed += 1;
        if self.cutoff.as_deref().is_some_and(|cutoff| key >= cutoff) {
            return Ok(());
        }
        // Less than half, because either of the buffer's two parts may grow to this.
        let limit = (self.space.memory / 3).min(1 << 31);
        let is_full = |buffer: &KeyList<()>| buffer.used_bytes() + key.len() > limit;
        let held = self.buffer.keys().len();
        if held >= self.wanted.saturating_mul(2).max(1)
            && (held >= MIN_KEYS_TO_DISCARD || is_full(&self.buffer))
        {
            self.buffer.sort(self.space.threads);
            self.cutoff = self.wanted.checked_sub(1).map(|last| self.buffer.get(last).to_vec());
            self.buffer.keep(self.wanted);
        }
        if is_full(&self.buffer) {
            self.spill()?;
        }
        self.buffer.reserve(key, limit);
        self.buffer.push(key, ());
        Ok(())
    }

    /// Passes the wanted keys to `emit` in ascending order.
    pub fn finish<E: From<io::Error>>(
        mut self,
        mut emit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.runs.is_empty() {
            self.buffer.sort(self.space.threads);
            return self.buffer.keys().take(self.wanted).try_for_each(emit);
        }
        self.spill()?;
        drop(self.buffer);
        let mut places = 0..self.wanted;
        KeyRun::merge_all(self.runs, &self.spool, self.space.memory / 4, |merged| {
            places.next().map_or(Ok(()), |_| emit(merged.key))
        })
    }

    fn spill(&mut self) -> io::Result<()> {
        self.buffer.sort(self.space.threads);
        self.runs.push(KeyRun::of(self.buffer.keys().take(self.wanted), &self.spool)?);
        self.buffer.keep(0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_long_keys_of_many_are_found_without_a_run() {
        let mut sorter = KeySorter::new(3, &Space::new(1 << 20, 1));
        (0..=255).rev().for_each(|byte| sorter.push(&[byte; 10_000]).unwrap());
        assert!(sorter.runs.is_empty());
    }

    #[test]
    fn the_wanted_keys_come_out_sorted_whatever_the_memory() {
        let mut random = fastrand::Rng::with_seed(3);
        // Few letters make long common prefixes; the lengths straddle what one byte can say.
        let mut key = || {
            let zeros = [0, 0, 0, 0, 0, 245][random.usize(..6)];
            let more = random.usize(..30);
            let letters = (0..more).map(|_| random.u8(..5) / 4 * 255);
            std::iter::repeat_n(0, zeros).chain(letters).collect::<Vec<u8>>()
        };
        let keys: Vec<_> = (0..40_000).map(|_| key()).collect();
        let mut expected = keys.clone();
        expected.sort();
        for memory in [1 << 12, 1 << 17, 1 << 24] {
            for wanted in [0, 7, 3000, usize::MAX] {
                let mut sorter = KeySorter::new(wanted, &Space::new(memory, 2));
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
