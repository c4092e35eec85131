//! The runtime filter that a hash join's build side passes to its probe side: a bitmap or a Bloom
//! filter.

use quadrille_join::Lease;
use quadrille_kernel::Kernel;
use quadrille_value::{Kind, Vector, hash, zone_map};

/// The values that share a word of a Bloom filter. It then passes about one in fifty of the others.
const VALUES_PER_WORD: usize = 4;

/// A bitmap may have this many bits for each value.
const BITS_PER_VALUE: u64 = 64;

/// A test that all of some values pass, and few others do. Dense words have a bit each, and any other
/// values make a Bloom filter.
pub struct ValueFilter {
    kind: Kind,
    has_null: bool,
    /// The least and the greatest abbreviation.
    bounds: (i64, i64),
    is_bitmap: bool,
    words: Vec<u64>,
    _lease: Lease,
}

/// The word of a Bloom filter of so many `words`, and the bits in it, that stand for a `hash`.
#[inline(always)]
pub fn bloom_bits(hash: u64, words: usize) -> (usize, u64) {
    let word = ((hash >> 32) * words as u64) >> 32;
    (word as usize, [8, 14, 20, 26].iter().fold(0, |bits, shift| bits | 1 << (hash >> shift & 63)))
}

/// A hash that is the same for equal values of one type. Null has that of 0, or of the empty string.
#[inline(always)]
pub fn hash_of(values: &Vector, row: usize) -> u64 {
    if values.kind().is_string() {
        hash::of_string(values.string(row))
    } else {
        hash::of_word(values.word(row))
    }
}

impl ValueFilter {
    /// The filter of some `values`. A bitmap of up to `free_bytes` is taken however few they are.
    pub fn new(values: &Vector, free_bytes: usize, mut lease: Lease) -> Self {
        let bounds @ (least, greatest) = zone_map::bounds(values);
        let most_bits = (BITS_PER_VALUE * values.len() as u64).max(8 * free_bytes as u64);
        let dense = values
            .words_or_zeros()
            .filter(|_| least <= greatest && greatest.abs_diff(least) < most_bits);
        let valued = (0..values.len()).filter(|&row| !values.is_null(row));
        let mut words;
        if let Some(dense) = dense {
            // The last word is empty, and stands for all that lies outside.
            words = vec![0; greatest.abs_diff(least) as usize / 64 + 2];
            for distance in valued.map(|row| dense[row].abs_diff(least)) {
                words[distance as usize / 64] |= 1 << (distance % 64);
            }
        } else {
            words = vec![0; values.len() / VALUES_PER_WORD + 1];
            for row in valued {
                let (word, bits) = bloom_bits(hash_of(values, row), words.len());
                words[word] |= bits;
            }
        }
        lease.set(size_of_val(&words[..]));
        let (kind, has_null) = (values.kind(), values.has_nulls());
        Self { kind, has_null, bounds, is_bitmap: dense.is_some(), words, _lease: lease }
    }

    /// The filter that only skips the blocks with no value of this `kind` within some `bounds`.
    pub fn within(kind: Kind, bounds: (i64, i64), lease: Lease) -> Self {
        Self {
            kind,
            has_null: false,
            bounds,
            is_bitmap: false,
            words: vec![u64::MAX],
            _lease: lease,
        }
    }

    /// Whether it can test values of this `kind`.
    pub fn suits(&self, kind: Kind) -> bool {
        kind == self.kind || kind.has_words_of(self.kind)
    }

    /// Whether a value may pass in a block with these bounds, which may also hold nulls.
    pub fn may_pass(&self, least: i64, greatest: i64) -> bool {
        self.has_null || least.max(self.bounds.0) <= greatest.min(self.bounds.1)
    }

    /// For each of the first `rows` of some `values`, whether it may be one of its own.
    pub fn run(&self, kernel: Kernel, values: &Vector, rows: usize) -> Vec<bool> {
        let (words, least) = (&self.words[..], self.bounds.0);
        let has_bit = |word: i64| {
            let distance = word.wrapping_sub(least) as u64;
            words[((distance / 64) as usize).min(words.len() - 1)] >> (distance % 64) & 1 == 1
        };
        let has_bits = |hash: u64| {
            let (word, bits) = bloom_bits(hash, words.len());
            words[word] & bits == bits
        };
        let mut verdicts: Vec<bool> = kernel.tuned(
            #[inline(always)]
            || match (values.words_or_zeros(), self.is_bitmap) {
                (Some(narrow), true) => narrow[..rows].iter().map(|&word| has_bit(word)).collect(),
                (Some(narrow), false) => narrow[..rows]
                    .iter()
                    .map(|&word| has_bits(hash::of_word(word.into())))
                    .collect(),
                (None, true) => (0..rows)
                    .map(|row| i64::try_from(values.word(row)).is_ok_and(has_bit))
                    .collect(),
                (None, false) => (0..rows).map(|row| has_bits(hash_of(values, row))).collect(),
            },
        );
        for (verdict, &is_null) in verdicts.iter_mut().zip(values.nulls()) {
            *verdict = if is_null { self.has_null } else { *verdict };
        }
        verdicts
    }
}
