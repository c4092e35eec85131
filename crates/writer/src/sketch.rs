//! A small summary of a column's distinct values, which does not depend on their order.

use quadrille_format::{Vector, hash};

/// The hashes kept. The count of distinct values is then good to about a tenth.
const KEPT: usize = 128;

/// The least hashes of a column's values (Bar-Yossef et al.), and how long the values are.
#[derive(Clone, Default)]
pub struct Sketch {
    /// They ascend.
    least: Vec<u64>,
    values: u64,
    bytes: u64,
}

impl Sketch {
    /// An empty sketch that takes only what could enter this one.
    pub fn branch(&self) -> Self {
        Self { least: self.least.clone(), ..Self::default() }
    }

    /// Takes in the values of `vector`.
    pub fn add(&mut self, vector: &Vector) {
        if vector.kind().is_string() {
            self.bytes += vector.heap().len() as u64;
        }
        self.values += vector.len() as u64;
        let rows = (0..vector.len()).filter(|&row| !vector.is_null(row));
        match vector.narrow_words() {
            Some(words) => self.insert(words.iter().map(|&word| hash::of_word(word.into()))),
            None if vector.kind().is_string() => {
                self.insert(rows.map(|row| hash::of_string(vector.string(row))));
            }
            None => self.insert(rows.map(|row| hash::of_word(vector.word(row)))),
        }
    }

    #[inline(always)]
    fn insert(&mut self, hashes: impl Iterator<Item = u64>) {
        // In a column of few values nearly every hash is small enough, and has just been seen.
        let mut seen = [u64::MAX; 256];
        for hash in hashes {
            if self.least.get(KEPT - 1).is_none_or(|&greatest| hash < greatest)
                && std::mem::replace(&mut seen[usize::from((hash >> 32) as u8)], hash) != hash
                && let Err(place) = self.least.binary_search(&hash)
            {
                self.least.insert(place, hash);
                self.least.truncate(KEPT);
            }
        }
    }

    /// Takes in what a branch has been given.
    pub fn merge(&mut self, branch: Self) {
        if self.least != branch.least {
            self.insert(branch.least.into_iter());
        }
        self.values += branch.values;
        self.bytes += branch.bytes;
    }

    /// About how many distinct values there are.
    pub fn distinct(&self) -> f64 {
        let estimate = |&last: &u64| (KEPT - 1) as f64 * (u64::MAX as f64 / last as f64);
        self.least.get(KEPT - 1).map_or(self.least.len() as f64, estimate).min(self.values as f64)
    }

    /// The mean bytes of a string; 0 for other values.
    pub fn mean_bytes(&self) -> u64 {
        self.bytes / self.values.max(1)
    }

    /// About what share of the values that either column has is in both.
    pub fn resemblance(&self, other: &Self) -> f64 {
        let mut either = [&self.least[..], &other.least].concat();
        either.sort_unstable();
        let lowest: Vec<usize> =
            either.chunk_by(|a, b| a == b).take(KEPT).map(<[u64]>::len).collect();
        lowest.iter().filter(|&&holders| holders == 2).count() as f64 / lowest.len().max(1) as f64
    }
}
