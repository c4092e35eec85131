//! A hash table from rows to their numbers.
//!
//! Each field of a batch is first reduced to a *token* of one word, or two for a string. A code, a
//! number or a short string is its own token, so most rows are told apart by a few words. Any other
//! value's token is its hash, so the values must also be compared.

use std::hash::BuildHasher;
use std::hint::{black_box, select_unpredictable};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_value::{Kind, Vector};

use crate::error::Flow;
use crate::rows::{ColumnSlice, OwnedColumn, RowBatch};

/// The slots of an empty table. It doubles when half of them are taken.
const FIRST_SLOTS: usize = 16;

/// A table with no more slots than this stays in the cache.
const CACHED_SLOTS: usize = 1 << 13;
/// The longest string that is its own token.
const SHORT_BYTES: usize = size_of::<u128>() - 1;
/// A column in which a number has this token counts as hashed.
const NULL_TOKEN: u64 = 0x8d3a_51c9_27e4_b6f1;

/// The last byte of a string's token is its length, or one of these.
const HASHED_STRING: u128 = 0xfe << 120;
const NULL_STRING: u128 = 0xff << 120;

/// A thread takes this many of the rows that are [indexed together](HashIndex::index_rest).
const ROWS_PER_TASK: usize = 1 << 12;

/// Has some threads do so many tasks, each of which is known by its number.
pub type Threads<'t> = dyn Fn(usize, &(dyn Fn(usize) + Sync)) -> Flow + 't;

/// The rows themselves are the caller's, and are passed in as `known`.
pub struct HashIndex {
    hasher: foldhash::fast::RandomState,
    seed: u64,

    /// For each column, whether equal tokens can have been of different values.
    is_hashed: Vec<bool>,
    /// Those of each row in turn, and how many words a row has.
    tokens: Vec<u64>,
    stride: usize,
    /// 0, or the high half of a row's hash and one more than its number. Probed linearly.
    slots: Vec<AtomicU64>,
    len: usize,
}

/// The tokens of a batch, row by row, and the hash of each row.
struct Tokens {
    words: Vec<u64>,
    hashes: Vec<u32>,
    is_hashed: Vec<bool>,
}

#[inline(always)]
pub fn are_equal(vector: &Vector, row: usize, other: &Vector, other_row: usize) -> bool {
    vector.is_null(row) == other.is_null(other_row)
        && match vector.kind().is_string() {
            true => vector.string(row) == other.string(other_row),
            false => vector.word(row) == other.word(other_row),
        }
}

#[inline(always)]
fn empty_slots(count: usize) -> Vec<AtomicU64> {
    (0..count).map(|_| AtomicU64::new(0)).collect()
}

fn words_of(column: ColumnSlice<'_>) -> usize {
    1 + usize::from(column.kind().is_some_and(Kind::is_string))
}

impl HashIndex {
    /// An empty table, for rows of such `columns`.
    pub fn new(columns: &[ColumnSlice<'_>]) -> Self {
        let hasher = foldhash::fast::RandomState::default();
        let (is_hashed, stride) =
            (vec![false; columns.len()], columns.iter().copied().map(words_of).sum());
        Self {
            seed: hasher.hash_one(0),
            hasher,
            is_hashed,
            tokens: Vec::new(),
            stride,
            slots: empty_slots(FIRST_SLOTS),
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The bytes held, and those that it takes to [index](Self::index_rest) so many `more` rows.
    pub fn bytes(&self, more: usize) -> usize {
        size_of::<u64>()
            * (self.tokens.capacity() + self.slots.len() + more * (2 * self.stride + 5))
    }

    fn tokens_of(&self, columns: &[ColumnSlice<'_>], rows: Range<usize>) -> Tokens {
        let (stride, mut first) = (self.stride, 0);
        let (mut words, mut is_hashed) = (vec![0; stride * rows.len()], self.is_hashed.clone());
        for (&column, is_hashed) in columns.iter().zip(&mut is_hashed) {
            let tokens = words.chunks_exact_mut(stride).map(|tokens| &mut tokens[first..]);
            match column {
                ColumnSlice::Codes(codes) => tokens
                    .zip(&codes[rows.clone()])
                    .for_each(|(token, code)| token[0] = code.0.into()),
                ColumnSlice::Values(values) if let Some(narrow) = values.narrow_words() => {
                    tokens
                        .zip(&narrow[rows.clone()])
                        .for_each(|(token, &word)| token[0] = word as u64);
                    *is_hashed |= narrow[rows.clone()].contains(&(NULL_TOKEN as i64));
                }
                ColumnSlice::Values(values) if values.kind().is_string() => {
                    for (token, row) in tokens.zip(rows.clone()) {
                        let both = self.token_of_string(values, row, is_hashed);
                        (token[0], token[1]) = (both as u64, (both >> u64::BITS) as u64);
                    }
                }
                ColumnSlice::Values(values) => tokens
                    .zip(rows.clone())
                    .for_each(|(token, row)| token[0] = self.token_of_word(values, row, is_hashed)),
            }
            first += words_of(column);
        }
        let mix = |hash: u64, token: &u64| {
            let product = u128::from(hash ^ token) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        let hash = |row: usize| {
            (mix(words[row * stride..][..stride].iter().fold(self.seed, mix), &0) >> 32) as u32
        };
        Tokens { hashes: (0..rows.len()).map(hash).collect(), words, is_hashed }
    }

    #[inline(always)]
    fn token_of_string(&self, values: &Vector, row: usize, is_hashed: &mut bool) -> u128 {
        let string = values.string(row);
        if values.is_null(row) {
            return NULL_STRING;
        } else if string.len() > SHORT_BYTES {
            *is_hashed = true;
            return HASHED_STRING | u128::from(self.hasher.hash_one(string));
        }
        let bytes = match values.heap()[values.ends()[row] as usize - string.len()..].first_chunk()
        {
            Some(&padded) => u128::from_le_bytes(padded) & ((1 << (8 * string.len())) - 1),
            None => string.iter().rfold(0, |token, &byte| token << 8 | u128::from(byte)),
        };
        (string.len() as u128) << 120 | bytes
    }

    #[inline(always)]
    fn token_of_word(&self, values: &Vector, row: usize, is_hashed: &mut bool) -> u64 {
        if values.is_null(row) {
            return NULL_TOKEN;
        }
        let narrow = i64::try_from(values.word(row)).map(|word| word as u64);
        *is_hashed |= narrow.is_err() || narrow == Ok(NULL_TOKEN);
        narrow.unwrap_or_else(|_| self.hasher.hash_one(values.word(row)))
    }

    #[inline(always)]
    fn first_slot(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    /// The number of the `row` of a batch with these `tokens`; or else the free slot for it. `agrees` says whether a
    /// row with some number and the same tokens has its values too.
    #[inline(always)]
    fn probe(
        &self,
        tokens: &Tokens,
        row: usize,
        agrees: impl Fn(usize) -> bool,
    ) -> Result<u32, usize> {
        let (stride, hash) = (self.stride, tokens.hashes[row]);
        let mut slot = self.first_slot(hash);
        loop {
            let entry = self.slots[slot].load(Relaxed);
            let Some(number) = (entry as u32).checked_sub(1) else { return Err(slot) };
            let has_same_tokens = || match (
                &self.tokens[number as usize * stride..][..stride],
                &tokens.words[row * stride..][..stride],
            ) {
                ([a], [b]) => a == b,
                ([a, c], [b, d]) => (a == b) & (c == d),
                (known, wanted) => known.iter().zip(wanted).all(|(a, b)| a == b),
            };
            if (entry >> 32) as u32 == hash && has_same_tokens() && agrees(number as usize) {
                return Ok(number);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
    }

    /// The number of each of this many `rows`. Those that are new are added.
    pub fn number(
        &mut self,
        known: &mut [OwnedColumn],
        columns: &[ColumnSlice<'_>],
        rows: usize,
    ) -> Vec<u32> {
        let tokens = self.tokens_of(columns, 0..rows);
        self.is_hashed.clone_from(&tokens.is_hashed);
        let doubtful = doubtful(&tokens.is_hashed);
        self.warm(&tokens);
        let (mut numbers, mut fresh) = (Vec::with_capacity(rows), Vec::new());
        for row in 0..rows {
            let found =
                self.probe(&tokens, row, |number| agree(&doubtful, known, number, columns, row));
            numbers.push(found.unwrap_or_else(|slot| {
                self.len += 1;
                *self.slots[slot].get_mut() = u64::from(tokens.hashes[row]) << 32 | self.len as u64;
                self.tokens
                    .extend(tokens.words[row * self.stride..][..self.stride].iter().copied());
                doubtful
                    .iter()
                    .for_each(|&place| known[place].extend(columns[place], row..row + 1));
                fresh.push(row);
                if 2 * self.len > self.slots.len() {
                    self.grow(2 * self.slots.len());
                }
                self.len as u32 - 1
            }));
        }
        for (place, stored) in
            known.iter_mut().enumerate().filter(|(place, _)| !doubtful.contains(place))
        {
            stored.extend(columns[place], fresh.iter().copied());
        }
        numbers
    }

    /// Takes in those of so many `known` rows that it lacks, on several `threads`. Returns for each the number of the
    /// one that is found from now on: its own, or that of an equal row.
    pub fn index_rest(
        &mut self,
        known: &[OwnedColumn],
        rows: usize,
        threads: &Threads<'_>,
    ) -> Flow<Vec<u32>> {
        let (first, columns) = (self.len, RowBatch::of(known, rows).columns);
        let tasks = Vec::from_iter(
            (first..rows)
                .step_by(ROWS_PER_TASK)
                .map(|start| (start, OnceLock::new(), OnceLock::new())),
        );
        threads(tasks.len(), &|task| {
            let (start, tokens, _) = &tasks[task];
            tokens
                .get_or_init(|| self.tokens_of(&columns, *start..rows.min(start + ROWS_PER_TASK)));
        })?;
        self.tokens.reserve_exact((rows - first) * self.stride);
        for tokens in tasks.iter().filter_map(|task| task.1.get()) {
            self.tokens.extend(&tokens.words);
            self.is_hashed
                .iter_mut()
                .zip(&tokens.is_hashed)
                .for_each(|(any, is_hashed)| *any |= is_hashed);
        }
        self.grow((2 * rows).next_power_of_two());
        self.len = rows;
        let doubtful = doubtful(&self.is_hashed);
        threads(tasks.len(), &|task| {
            let (start, tokens, numbers) = &tasks[task];
            let Some(tokens) = tokens.get().inspect(|tokens| self.warm(tokens)) else { return };
            let insert = |row: usize| loop {
                let entry = u64::from(tokens.hashes[row]) << 32 | (start + row + 1) as u64;
                match self.probe(tokens, row, |number| {
                    agree(&doubtful, known, number, &columns, start + row)
                }) {
                    Ok(number) => break number,
                    Err(slot)
                        if self.slots[slot]
                            .compare_exchange(0, entry, Relaxed, Relaxed)
                            .is_ok() =>
                    {
                        break (start + row) as u32;
                    }
                    Err(_) => {}
                }
            };
            numbers.get_or_init(|| Vec::from_iter((0..tokens.hashes.len()).map(insert)));
        })?;
        Ok(tasks.into_iter().filter_map(|task| task.2.into_inner()).flatten().collect())
    }

    /// The number of each of this many `rows`, or [`ABSENT`](super::ABSENT).
    pub fn find(
        &self,
        known: &[OwnedColumn],
        columns: &[ColumnSlice<'_>],
        rows: usize,
    ) -> Vec<u32> {
        let tokens = self.tokens_of(columns, 0..rows);
        let doubtful = doubtful(&tokens.is_hashed);
        self.warm(&tokens);
        let find =
            |row| self.probe(&tokens, row, |number| agree(&doubtful, known, number, columns, row));
        (0..rows).map(|row| find(row).unwrap_or(u32::MAX)).collect()
    }

    /// Reads the first slot of each row, and then the tokens that it leads to. Without branches between them, the
    /// processor waits for many at once.
    fn warm(&self, tokens: &Tokens) {
        if self.slots.len() > CACHED_SLOTS {
            let entries = Vec::from_iter(
                tokens.hashes.iter().map(|&hash| self.slots[self.first_slot(hash)].load(Relaxed)),
            );
            let token = |(&entry, &hash): (&u64, &u32)| {
                let number = select_unpredictable(
                    (entry >> 32) as u32 == hash,
                    (entry as u32).saturating_sub(1),
                    0,
                );
                self.tokens[number as usize * self.stride]
            };
            black_box(
                entries.iter().zip(&tokens.hashes).map(token).fold(0, |any, token| any | token),
            );
        }
    }

    #[cold]
    fn grow(&mut self, slots: usize) {
        let old = std::mem::replace(&mut self.slots, empty_slots(slots));
        for entry in old.into_iter().map(AtomicU64::into_inner).filter(|&entry| entry != 0) {
            let mut slot = self.first_slot((entry >> 32) as u32);
            while *self.slots[slot].get_mut() != 0 {
                slot = (slot + 1) & (slots - 1);
            }
            *self.slots[slot].get_mut() = entry;
        }
    }
}

/// The places of the columns whose tokens do not tell their values apart.
fn doubtful(is_hashed: &[bool]) -> Vec<usize> {
    (0..is_hashed.len()).filter(|&place| is_hashed[place]).collect()
}

/// Whether a `known` row and a row of some `columns` are equal at these `places`.
#[inline(always)]
fn agree(
    places: &[usize],
    known: &[OwnedColumn],
    number: usize,
    columns: &[ColumnSlice<'_>],
    row: usize,
) -> bool {
    places.iter().all(|&place| match (&known[place], columns[place]) {
        (OwnedColumn::Values(known), ColumnSlice::Values(values)) => {
            are_equal(known, number, values, row)
        }
        _ => true,
    })
}
