//! The memory that the runs of a query share, and lists of words that go to a file when that is full.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_join::{Context, Lease};
use quadrille_reader::Image;
use quadrille_spill::{Space, TempFile};
use zerocopy::{FromBytes, IntoBytes};

use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::Flow;

/// A list of up to this many bytes stays in memory even if there is no room. There are few of them.
const SMALL_BYTES: usize = 1 << 11;
/// One of up to this many words is hardly larger than what holds it, and is not counted.
const UNCOUNTED_WORDS: usize = 1 << 5;

pub struct RunMemory<'a> {
    pub context: &'a Context<'a>,
    pub dictionary: &'a QueryDictionary<'a>,
    pub space: Space,
    pub used: &'a Arc<AtomicUsize>,
}

/// A reservation of bytes in a [`RunMemory`].
pub struct RunReservation(Arc<AtomicUsize>, usize);

pub enum Words {
    Memory { words: Vec<u32>, _held: Option<(RunReservation, Lease)> },
    Mapped(Image),
}

pub struct WordWriter<'r> {
    memory: &'r RunMemory<'r>,
    words: Vec<u32>,
    most_words: usize,
    file: Option<TempFile>,
}

impl RunMemory<'_> {
    /// The bytes that one more holder may have. Several threads may be offered them at once.
    pub fn offer(&self) -> usize {
        (self.space.memory.saturating_sub(self.used.load(Relaxed)) / 4).max(SMALL_BYTES)
    }

    pub fn take(&self, bytes: usize) -> (RunReservation, Lease) {
        let mut lease = self.context.memory.lease();
        lease.set(bytes);
        self.used.fetch_add(bytes, Relaxed);
        (RunReservation(self.used.clone(), bytes), lease)
    }

    /// Keeps some `words` where there is room for them.
    pub fn hold(&self, mut words: Vec<u32>) -> Flow<Words> {
        if words.capacity() <= UNCOUNTED_WORDS {
            return Ok(Words::Memory { words, _held: None });
        }
        if size_of_val(&words[..]) > self.offer() {
            let mut file = self.space.folder.create()?;
            file.write_all(words.as_bytes())?;
            return Ok(Words::Mapped(Image::map_owned(file)?));
        }
        words.shrink_to_fit();
        Ok(Words::Memory { _held: Some(self.take(size_of_val(&words[..]))), words })
    }
}

impl Drop for RunReservation {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

impl Words {
    pub fn get(&self) -> &[u32] {
        match self {
            Self::Memory { words, .. } => words,
            Self::Mapped(image) => {
                FromBytes::ref_from_bytes(image.bytes()).expect("a mapping starts a page")
            }
        }
    }
}

impl<'r> WordWriter<'r> {
    /// A writer of at most so many `words`.
    pub fn new(memory: &'r RunMemory<'r>, words: usize) -> Self {
        let most_words = if words * size_of::<u32>() <= memory.offer() { words } else { 0 };
        Self { memory, words: Vec::with_capacity(most_words), most_words, file: None }
    }

    pub fn extend(&mut self, words: &[u32]) -> Flow {
        if self.most_words > 0 {
            self.words.extend_from_slice(words);
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.memory.space.folder.create()?),
        };
        Ok(file.write_all(words.as_bytes())?)
    }

    pub fn finish(self) -> Flow<Words> {
        match self.file {
            Some(file) => Ok(Words::Mapped(Image::map_owned(file)?)),
            None => self.memory.hold(self.words),
        }
    }
}
