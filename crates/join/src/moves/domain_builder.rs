//! Turning the codes that a move sees for one variable into its new key set and counts.

use std::sync::Arc;

use quadrille_format::{Code, Span};
use quadrille_kernel::{Kernel, bits_of};

use crate::domain::{CountedKeys, Domain};
use crate::keys::KeySet;
use crate::runtime::memory::{Lease, Memory, NoRoom};
use crate::scan::ScannedRows;

/// Once there is a row for every so many places, an array over them is cheaper than a list.
const PLACES_PER_MARK: u64 = 8;
const PLACES_PER_COUNT: u64 = 2;
/// A list starts this much longer than expected, so that a good estimate never doubles it.
const LIST_SLACK: f64 = 1.05;
/// A subset keeps the old set's words. With more bytes than this for each key, it is built anew.
const MAX_BYTES_PER_KEY: usize = 256;

/// One variable that a move narrows: its `old` domain, and what has been seen of it.
pub struct DomainBuilder<'c> {
    old: &'c Domain,
    counting: bool,
    seen: SeenCodes,
    lease: Lease,
}

/// The places are those of the old [domain](Domain::places).
enum SeenCodes {
    /// Each row's code, and its weight unless all are 1.
    List { codes: Vec<Code>, weights: Vec<u64> },
    /// For each place, whether it was seen. Bytes, since setting bits would chain the writes.
    Marks(Vec<bool>),
    /// For each place, the weight of its rows.
    Counts(Vec<u64>),
}

/// Makes room in `list`, paying from `lease`.
#[inline(always)]
fn reserve<T>(list: &mut Vec<T>, more: usize, lease: &mut Lease) -> Result<(), NoRoom> {
    if list.len() + more > list.capacity() {
        let capacity = (list.len() + more).max(2 * list.capacity());
        lease.grow((capacity - list.capacity()) * size_of::<T>())?;
        list.reserve_exact(capacity - list.len());
    }
    Ok(())
}

/// Adds the weight of each row, or 1 if `weights` is empty, at its place.
#[inline(always)]
fn add_weights(counts: &mut [u64], places: impl Iterator<Item = u32>, weights: &[u64]) {
    if weights.is_empty() {
        places.for_each(|place| counts[place as usize] += 1);
    } else {
        for (place, &weight) in places.zip(weights) {
            counts[place as usize] = counts[place as usize].saturating_add(weight);
        }
    }
}

/// One bit for each item.
fn bits<T>(items: &[T], is_set: impl Fn(&T) -> bool) -> Vec<u32> {
    let word = |items: &[T]| {
        items.iter().enumerate().fold(0, |bits, (bit, item)| bits | u32::from(is_set(item)) << bit)
    };
    let whole_word = |items: &[T; 32]| {
        let byte = |first: usize| bits_of(std::array::from_fn(|bit| is_set(&items[first + bit])));
        u32::from_le_bytes([0, 8, 16, 24].map(byte))
    };
    let (whole, rest) = items.as_chunks();
    whole.iter().map(whole_word).chain(rest.chunks(32).map(word)).collect()
}

impl<'c> DomainBuilder<'c> {
    /// A builder for about `expected` rows, whose codes lie in the domain `old`.
    pub fn new(
        old: &'c Domain,
        counting: bool,
        expected: f64,
        memory: &Memory,
    ) -> Result<Self, NoRoom> {
        let seen = SeenCodes::List { codes: Vec::new(), weights: Vec::new() };
        let mut builder = Self { old, counting, seen, lease: memory.lease_for_keys() };
        if builder.is_dense(expected as usize) {
            builder.make_dense()?;
        } else if let SeenCodes::List { codes, .. } = &mut builder.seen {
            reserve(codes, (LIST_SLACK * expected) as usize, &mut builder.lease)?;
        }
        Ok(builder)
    }

    fn is_dense(&self, rows: usize) -> bool {
        let places_per_row = if self.counting { PLACES_PER_COUNT } else { PLACES_PER_MARK };
        rows as u64 * places_per_row >= self.old.places()
    }

    fn make_dense(&mut self) -> Result<(), NoRoom> {
        if let SeenCodes::List { .. } = self.seen {
            let places = self.old.places() as usize;
            self.lease.grow(places * if self.counting { 8 } else { 1 })?;
            let dense = if self.counting {
                SeenCodes::Counts(vec![0; places])
            } else {
                SeenCodes::Marks(vec![false; places])
            };
            if let SeenCodes::List { codes, weights } = std::mem::replace(&mut self.seen, dense) {
                self.add_codes(&codes, &weights)?;
            }
        }
        Ok(())
    }

    /// Takes in the codes that some rows have in `column`. `weights` is empty if all are 1.
    #[inline(always)]
    pub fn add(
        &mut self,
        found: &ScannedRows<'_, '_>,
        column: usize,
        weights: &[u64],
    ) -> Result<(), NoRoom> {
        let (slots, first) = found.slots(column, self.old);
        let base = first - self.old.first;
        if self.add_places(slots.iter().map(|slot| slot - base), weights) {
            Ok(())
        } else {
            self.add_codes(found.codes(column), weights)
        }
    }

    /// Returns false, and does nothing, if the builder is a list.
    #[inline(always)]
    fn add_places(&mut self, places: impl Iterator<Item = u32>, weights: &[u64]) -> bool {
        match &mut self.seen {
            SeenCodes::List { .. } => return false,
            SeenCodes::Marks(marks) => places.for_each(|place| marks[place as usize] = true),
            SeenCodes::Counts(counts) => add_weights(counts, places, weights),
        }
        true
    }

    /// Takes in the codes of some rows. `more_weights` is empty if all are 1.
    pub fn add_codes(&mut self, more_codes: &[Code], more_weights: &[u64]) -> Result<(), NoRoom> {
        let old = self.old;
        let SeenCodes::List { codes, weights } = &mut self.seen else {
            self.add_places(
                more_codes.iter().map(|&code| old.first + old.find(code).0),
                more_weights,
            );
            return Ok(());
        };
        reserve(codes, more_codes.len(), &mut self.lease)?;
        if !(weights.is_empty() && more_weights.is_empty()) {
            reserve(weights, codes.len() + more_codes.len() - weights.len(), &mut self.lease)?;
            weights.resize(codes.len(), 1);
            weights.extend_from_slice(more_weights);
            weights.resize(codes.len() + more_codes.len(), 1);
        }
        codes.extend_from_slice(more_codes);
        let rows = codes.len();
        if self.is_dense(rows) { self.make_dense() } else { Ok(()) }
    }

    /// Takes in what another thread has seen.
    pub fn absorb(&mut self, other: Self) -> Result<(), NoRoom> {
        if let SeenCodes::List { codes, weights } = &other.seen {
            return self.add_codes(codes, weights);
        }
        self.make_dense()?;
        match (&mut self.seen, &other.seen) {
            (SeenCodes::Marks(marks), SeenCodes::Marks(more)) => {
                marks.iter_mut().zip(more).for_each(|(mark, more)| *mark |= more);
            }
            (SeenCodes::Counts(counts), SeenCodes::Counts(more)) => {
                counts
                    .iter_mut()
                    .zip(more)
                    .for_each(|(count, more)| *count = count.saturating_add(*more));
            }
            _ => {}
        }
        Ok(())
    }

    /// The domain of the codes seen, of which there must be one.
    pub fn into_domain(mut self, kernel: Kernel) -> Result<Domain, NoRoom> {
        let (keys, counts) = match std::mem::replace(&mut self.seen, SeenCodes::Marks(Vec::new())) {
            SeenCodes::List { codes, weights } => self.tally_list(kernel, &codes, &weights)?,
            SeenCodes::Marks(marks) if self.old.tally.is_some() && !marks.contains(&false) => {
                return Ok(self.old.clone());
            }
            SeenCodes::Marks(marks) => {
                self.tally_places(kernel, &bits(&marks, |&mark| mark), Vec::new())?
            }
            SeenCodes::Counts(counts) => {
                self.tally_places(kernel, &bits(&counts, |&count| count > 0), counts)?
            }
        };
        Ok(self.conclude(keys, counts))
    }

    /// The domain of the places whose bits are set in `marks`, whatever else has been seen.
    pub fn into_marked(mut self, kernel: Kernel, marks: &[u32]) -> Result<Domain, NoRoom> {
        let (keys, counts) = self.tally_places(kernel, marks, Vec::new())?;
        Ok(self.conclude(keys, counts))
    }

    /// The domain of the codes that are not among those of `unwanted`, which are some of the old ones.
    pub fn into_others(mut self, kernel: Kernel, unwanted: &Domain) -> Result<Domain, NoRoom> {
        let (old, places) = (self.old, self.old.places());
        if unwanted.slots == old.slots {
            return Ok(Domain::new(Span::EMPTY, None));
        }
        self.lease.grow(places.div_ceil(8) as usize)?;
        let mut marks = vec![u32::MAX; (places / 32) as usize];
        marks.extend((places % 32 > 0).then(|| (1 << (places % 32)) - 1));
        unwanted.for_each(|code| {
            let place = old.first + old.find(code).0;
            marks[place as usize / 32] &= !(1 << (place % 32));
        });
        self.into_marked(kernel, &marks)
    }

    fn conclude(mut self, keys: KeySet, mut counts: Vec<u64>) -> Domain {
        if counts.iter().all(|&count| count == 1) {
            counts.clear();
        }
        counts.shrink_to_fit();
        self.lease.set(keys.bytes() + 8 * counts.len());
        Domain::new(self.old.span, Some(Arc::new(CountedKeys { keys, counts, _lease: self.lease })))
    }

    fn build(
        &mut self,
        kernel: Kernel,
        codes: &[Code],
        needs_slots: &dyn Fn(usize) -> bool,
    ) -> Result<(KeySet, Vec<u32>), NoRoom> {
        let span = kernel.tuned(
            #[inline(always)]
            || Span::around(codes),
        );
        self.lease.grow(KeySet::bytes_to_build(codes.len(), span))?;
        Ok(KeySet::build(kernel, codes, span, needs_slots))
    }

    fn tally_list(
        &mut self,
        kernel: Kernel,
        codes: &[Code],
        weights: &[u64],
    ) -> Result<(KeySet, Vec<u64>), NoRoom> {
        let old_counts = self.old.counts();
        let counting = self.counting;
        let has_counts = |keys: usize| {
            old_counts.is_some() || counting && (keys < codes.len() || !weights.is_empty())
        };
        let (keys, slots) = self.build(kernel, codes, &has_counts)?;
        let (len, mut counts) = (keys.len() as usize, Vec::new());
        if has_counts(len) {
            self.lease.grow(8 * len)?;
            counts = vec![0u64; len];
            match old_counts {
                None => add_weights(&mut counts, slots.into_iter(), weights),
                Some(old_counts) => {
                    for (row, (&code, slot)) in codes.iter().zip(slots).enumerate() {
                        let old = old_counts[self.old.find(code).0 as usize];
                        let count = &mut counts[slot as usize];
                        let weight = old.saturating_mul(weights.get(row).copied().unwrap_or(1));
                        *count = if self.counting { count.saturating_add(weight) } else { old };
                    }
                }
            }
        }
        Ok((keys, counts))
    }

    /// The keys at the places in `marks`. `counts` has the count of every place, or is empty.
    fn tally_places(
        &mut self,
        kernel: Kernel,
        marks: &[u32],
        mut counts: Vec<u64>,
    ) -> Result<(KeySet, Vec<u64>), NoRoom> {
        let old = self.old;
        let len = marks.iter().map(|word| word.count_ones() as usize).sum::<usize>();
        let places = || {
            let of_word = |(word, &bits): (usize, &u32)| {
                let rests =
                    std::iter::successors(Some(bits), |rest| Some(rest & rest.wrapping_sub(1)));
                rests
                    .take_while(|&rest| rest != 0)
                    .map(move |rest| word * 32 + rest.trailing_zeros() as usize)
            };
            marks.iter().enumerate().flat_map(of_word)
        };
        let old_counts = old.counts_of_keys();
        if !counts.is_empty() {
            places().enumerate().for_each(|(slot, place)| {
                let old = old_counts.get(place).copied().unwrap_or(1);
                counts[slot] = counts[place].saturating_mul(old);
            });
            counts.truncate(len);
        } else if !old_counts.is_empty() {
            reserve(&mut counts, len, &mut self.lease)?;
            places().for_each(|place| counts.push(old_counts[place]));
        }
        let bytes = old.keys().map_or(8 * marks.len(), KeySet::bytes);
        self.lease.grow(bytes)?;
        let keys = match old.keys() {
            Some(keys) if bytes > MAX_BYTES_PER_KEY * len => {
                let codes: Vec<Code> = places().map(|place| keys.code(place as u32)).collect();
                self.build(kernel, &codes, &|_| false)?.0
            }
            Some(keys) => keys.subset(kernel, marks),
            None => KeySet::from_marks(kernel, old.span, marks),
        };
        Ok((keys, counts))
    }
}
