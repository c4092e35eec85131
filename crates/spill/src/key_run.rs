//! A sorted run of byte strings, each stored as what it adds to the one before.
//!
//! ```text
//! key   | bytes shared with the key before | bytes left | those bytes |
//! ```
//!
//! A merge puts the shared lengths to use (offset-value coding). Keys that meet in its tree are
//! all compared with the last key that it emitted: the one that follows that key for longer is the
//! lesser, and then the one whose next byte is less. So a common prefix is never read again.

use std::io;

use quadrille_kernel::shared_bytes;

use crate::merge::{Mergeable, RunReader, last_group, merge};
use crate::{Spool, Tape, TapeReader, TapeWriter};

/// A length is one byte, or else this one and four more.
const LONG: u8 = u8::MAX;
/// The most bytes that a key's two lengths take.
const MAX_LENGTH_BYTES: usize = 10;

/// Keys in ascending order.
#[derive(Debug)]
pub struct KeyRun {
    tape: Tape<u8>,
    keys: u64,
    longest: usize,
}

/// A key on its way out of a merge.
pub struct Merged<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The bytes that it shares with the key before: all of them, if it is the same.
    pub shared: usize,
    /// The place of its run among those merged.
    pub run: usize,
}

impl Mergeable for KeyRun {
    fn reader_bytes(&self) -> usize {
        self.tape.largest_block_bytes() + self.longest
    }
}

impl KeyRun {
    /// A run of `keys`, which ascend.
    pub fn of<'k>(keys: impl IntoIterator<Item = &'k [u8]>, spool: &Spool) -> io::Result<Self> {
        let (mut run, mut previous) = (KeyRunWriter::new(spool), &[][..]);
        for key in keys {
            run.push(key, shared_bytes(previous, key))?;
            previous = key;
        }
        run.finish()
    }

    /// How many keys there are.
    pub fn keys(&self) -> u64 {
        self.keys
    }

    /// Passes each key to `visit`.
    pub fn for_each(&self, spool: &Spool, mut visit: impl FnMut(&[u8])) -> io::Result<()> {
        let mut reader = self.reader(spool);
        while reader.advance()?.is_some() {
            visit(&reader.key);
        }
        Ok(())
    }

    /// Passes the keys of a [group](Mergeable::group) to `emit` in ascending order,
    /// and frees its runs.
    pub fn merge<E: From<io::Error>>(
        group: Vec<Self>,
        spool: &Spool,
        mut emit: impl FnMut(Merged<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        merge(group.iter().map(|run| run.reader(spool)).collect(), |reader, run, hint| {
            let key = &reader.key[..];
            emit(Merged { key, shared: shared_of(hint).min(key.len()), run })
        })?;
        group.into_iter().for_each(|run| run.tape.free(spool));
        Ok(())
    }

    /// The same for any number of `runs`, in as many passes as it takes to keep to `memory` bytes.
    pub fn merge_all<E: From<io::Error>>(
        runs: Vec<Self>,
        spool: &Spool,
        memory: usize,
        emit: impl FnMut(Merged<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let group = last_group(runs, memory, |group| {
            let mut run = KeyRunWriter::new(spool);
            Self::merge(group, spool, |merged| run.push(merged.key, merged.shared))?;
            run.finish()
        })?;
        Self::merge(group, spool, emit)
    }

    fn reader<'a>(&'a self, spool: &'a Spool) -> KeyRunReader<'a> {
        KeyRunReader { tape: self.tape.reader(spool), key: Vec::with_capacity(self.longest) }
    }
}

/// Writes a [`KeyRun`].
pub struct KeyRunWriter<'a> {
    tape: TapeWriter<'a, u8>,
    keys: u64,
    longest: usize,
}

impl<'a> KeyRunWriter<'a> {
    /// An empty run in `spool`.
    pub fn new(spool: &'a Spool) -> Self {
        Self { tape: TapeWriter::new(spool), keys: 0, longest: 0 }
    }

    /// Appends a key that is not less than the last,
    /// and has exactly `shared` bytes in common with it.
    #[inline]
    pub fn push(&mut self, key: &[u8], shared: usize) -> io::Result<()> {
        let rest = &key[shared..];
        let block = self.tape.room(MAX_LENGTH_BYTES + rest.len())?;
        for length in [shared, rest.len()] {
            block.push(length.min(LONG.into()) as u8);
            if length >= LONG.into() {
                block.extend((length as u32).to_ne_bytes());
            }
        }
        block.extend_from_slice(rest);
        self.keys += 1;
        self.longest = self.longest.max(key.len());
        Ok(())
    }

    /// Ends the run.
    pub fn finish(self) -> io::Result<KeyRun> {
        Ok(KeyRun { tape: self.tape.finish()?, keys: self.keys, longest: self.longest })
    }
}

struct KeyRunReader<'a> {
    tape: TapeReader<'a, u8>,
    key: Vec<u8>,
}

/// The hint of a key that is the same as the one it is compared with.
const SAME: u64 = 0;

/// The hint of a key that has `shared` bytes in common with one no greater, and then the `next`.
#[inline]
fn hint_of(shared: usize, next: Option<&u8>) -> u64 {
    next.map_or(SAME, |&next| u64::from(!(shared as u32)) << u8::BITS | u64::from(next))
}

/// The shared bytes in a hint; for [`SAME`], more than any key has.
#[inline]
fn shared_of(hint: u64) -> usize {
    !((hint >> u8::BITS) as u32) as usize
}

impl KeyRunReader<'_> {
    #[inline]
    fn length(&mut self) -> usize {
        match self.tape.take(1)[0] {
            LONG => u32::from_ne_bytes(self.tape.take(4).as_chunks().0[0]) as usize,
            short => short.into(),
        }
    }
}

impl RunReader for KeyRunReader<'_> {
    #[inline]
    fn advance(&mut self) -> io::Result<Option<u64>> {
        if !self.tape.next_record()? {
            return Ok(None);
        }
        let (shared, rest) = (self.length(), self.length());
        let rest = self.tape.take(rest);
        self.key.truncate(shared);
        self.key.extend_from_slice(rest);
        Ok(Some(hint_of(shared, rest.first())))
    }

    #[inline]
    fn settle(&self, other: &Self, hint: u64) -> (bool, u64) {
        if hint == SAME {
            return (true, SAME);
        }
        let mine = &self.key[..];
        let theirs = &other.key[..];
        let known = shared_of(hint) + 1;
        let shared = known + shared_bytes(&mine[known..], &theirs[known..]);
        let first = mine.get(shared) <= theirs.get(shared);
        (first, hint_of(shared, mine.get(shared).max(theirs.get(shared))))
    }
}
