//! Building a key set, on several threads, from the codes that another operator produces.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_format::{Code, Span};

use crate::domain::Domain;
use crate::moves::DomainBuilder;
use crate::runtime::context::Context;
use crate::runtime::memory::{Lease, NoRoom};

/// Once there is a code for every so many places, a bitmap over them is cheaper than a list.
const PLACES_PER_CODE: u64 = 256;

/// Keeps the codes of a domain that it is shown, with their counts. That is all there is to joining
/// a set of one column. Threads may show it codes at once. They share one bit for each place, where a
/// `DomainBuilder` for each would take a byte, and a table's row numbers are many places.
pub struct SharedDomainBuilder<'d> {
    context: &'d Context<'d>,
    old: &'d Domain,
    /// The first codes.
    list: Mutex<(Vec<Code>, Lease)>,
    /// A bit for each place of the old domain, once the codes are many.
    marks: OnceLock<Vec<AtomicU32>>,
}

impl<'d> SharedDomainBuilder<'d> {
    /// A builder that has been shown no code of `old`.
    pub fn new(context: &'d Context<'d>, old: &'d Domain) -> Self {
        let list = Mutex::new((Vec::new(), context.memory.lease_for_keys()));
        Self { context, old, list, marks: OnceLock::new() }
    }

    /// Takes in some codes. Returns false if the memory for key sets has run out.
    pub fn add(&self, codes: &[Code]) -> bool {
        let span = self.context.kernel.tuned(
            #[inline(always)]
            || Span::around(codes),
        );
        if self.old.has_gaps() || !self.old.span.covers(span) {
            let known: Vec<Code> =
                codes.iter().copied().filter(|&code| self.old.has(code)).collect();
            return self.add_known(&known).is_ok();
        }
        self.add_known(codes).is_ok()
    }

    fn add_known(&self, codes: &[Code]) -> Result<(), NoRoom> {
        if let Some(marks) = self.marks.get() {
            self.mark(marks, codes);
            return Ok(());
        }
        let (list, lease) = &mut *self.list.lock();
        lease.grow(2 * size_of_val(codes))?;
        list.extend_from_slice(codes);
        if self.marks.get().is_none() && list.len() as u64 * PLACES_PER_CODE >= self.old.places() {
            let words = self.old.places().div_ceil(u32::BITS.into()) as usize;
            lease.grow(words * size_of::<u32>())?;
            self.marks.get_or_init(|| (0..words).map(|_| AtomicU32::new(0)).collect());
        }
        Ok(())
    }

    fn mark(&self, marks: &[AtomicU32], codes: &[Code]) {
        let set = |word: usize, bits: u32| {
            if marks[word].load(Relaxed) & bits != bits {
                marks[word].fetch_or(bits, Relaxed);
            }
        };
        let (slots, first) = (self.old.slots_of(self.context.kernel, codes), self.old.first);
        let [Some(low), Some(high)] =
            [slots.first(), slots.last()].map(|slot| Some((first + slot?) / 32))
        else {
            return;
        };
        let ascends = || slots.iter().zip(&slots[1..]).fold(true, |all, (a, b)| all & (a <= b));
        if high.wrapping_sub(low) as usize >= slots.len() || !ascends() {
            return slots
                .iter()
                .for_each(|slot| set((first + slot) as usize / 32, 1 << ((first + slot) % 32)));
        }
        // Row numbers come so. Each word is gathered in a register, and shared only once.
        let (mut words, mut last, mut bits) = (vec![0; (high - low) as usize + 1], low, 0);
        for place in slots.iter().map(|slot| first + slot) {
            bits = bits & u32::from(place / 32 == last).wrapping_neg() | 1 << (place % 32);
            last = place / 32;
            words[(last - low) as usize] = bits;
        }
        (low as usize..).zip(words).for_each(|(word, bits)| set(word, bits));
    }

    /// The codes that have been kept; `None` if there is no room for them.
    pub fn finish(self) -> Option<Domain> {
        let (Context { kernel, memory, .. }, list) = (self.context, &self.list.lock().0);
        if list.is_empty() {
            return Some(Domain::new(Span::EMPTY, None));
        }
        let mut builder = DomainBuilder::new(self.old, false, 0.0, memory).ok()?;
        let Some(marks) = self.marks.get() else {
            return builder.add_codes(list, &[]).and_then(|()| builder.into_domain(*kernel)).ok();
        };
        self.mark(marks, list);
        builder
            .into_marked(*kernel, &Vec::from_iter(marks.iter().map(|word| word.load(Relaxed))))
            .ok()
    }
}
