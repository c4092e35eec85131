//! The values of codes that have been decoded. A join gives the same codes again and again, and the dictionary takes
//! tens of nanoseconds for a number and hundreds for a text. Threads share a cache without a lock.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use quadrille_format::Code;

/// A cache is made once there has been a decoding for every so many of its bytes.
const BYTES_PER_DECODING: usize = 512;

/// With fewer entries than this, too little of a [`WordEntry`] is left for its integer.
const MIN_ENTRIES: usize = 1 << 8;

/// The longest text that is kept. An entry then fills one cache line.
const MAX_TEXT_BYTES: usize = 55;

/// Some entries, of which the low bits of a code choose one.
pub struct ValueCache<T> {
    entries: OnceLock<Vec<T>>,
    len: usize,
    decodings: AtomicUsize,
}

/// A cache that has been made.
pub struct Entries<'e, T>(&'e [T]);

/// An integer, and below it the high bits of its code, plus one.
pub type WordEntry = AtomicU64;

/// A short text, which is written once.
pub type TextEntry = OnceLock<(Code, u8, [u8; MAX_TEXT_BYTES])>;

impl<T: Default> ValueCache<T> {
    /// A cache for a dictionary of so many `values`, which may take this many bytes of `room`.
    pub fn new(values: usize, room: usize) -> Self {
        let fitting = (room / size_of::<T>()).checked_ilog2().map_or(0, |bits| 1 << bits);
        let len = values.max(MIN_ENTRIES).next_power_of_two().min(fitting);
        Self { entries: OnceLock::new(), len, decodings: AtomicUsize::new(0) }
    }

    /// Its entries, if they are worth having with this many more `codes` to decode.
    pub fn for_decoding(&self, codes: usize) -> Option<Entries<'_, T>> {
        let is_due = || {
            (self.decodings.fetch_add(codes, Relaxed) + codes) * BYTES_PER_DECODING
                > self.len * size_of::<T>()
        };
        let make = || (0..self.len).map(|_| T::default()).collect();
        (self.len >= MIN_ENTRIES && (self.entries.get().is_some() || is_due()))
            .then(|| Entries(self.entries.get_or_init(make)))
    }
}

impl<'e, T> Entries<'e, T> {
    #[inline(always)]
    fn of(&self, code: Code) -> &'e T {
        &self.0[code.0 as usize & (self.0.len() - 1)]
    }
}

impl Entries<'_, WordEntry> {
    /// What tells `code` from the others of its entry, and the bits of that.
    #[inline(always)]
    fn mark(&self, code: Code) -> (u64, u32) {
        let bits = self.0.len().trailing_zeros();
        (u64::from(code.0 >> bits) + 1, u32::BITS + 1 - bits)
    }

    #[inline(always)]
    pub fn get(&self, code: Code) -> Option<i64> {
        let ((mark, bits), packed) = (self.mark(code), self.of(code).load(Relaxed));
        (packed & ((1 << bits) - 1) == mark).then_some(packed as i64 >> bits)
    }

    /// Keeps the `integer` of `code`, unless that is too long.
    pub fn set(&self, code: Code, integer: i64) {
        let (mark, bits) = self.mark(code);
        if integer << bits >> bits == integer {
            self.of(code).store((integer << bits) as u64 | mark, Relaxed);
        }
    }
}

impl<'e> Entries<'e, TextEntry> {
    #[inline(always)]
    pub fn get(&self, code: Code) -> Option<&'e [u8]> {
        let (_, len, bytes) = self.of(code).get().filter(|entry| entry.0 == code)?;
        Some(&bytes[..(*len).into()])
    }

    /// Keeps the `text` of `code`, unless that is too long or another code has its entry.
    pub fn set(&self, code: Code, text: &str) {
        let mut bytes = [0; MAX_TEXT_BYTES];
        if let Some(start) = bytes.get_mut(..text.len()) {
            start.copy_from_slice(text.as_bytes());
            _ = self.of(code).set((code, text.len() as u8, bytes));
        }
    }
}
