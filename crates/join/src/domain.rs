//! The codes that one variable can have in a cell.

use std::sync::Arc;

use quadrille_format::{Code, Span, as_words};
use quadrille_kernel::Kernel;

use crate::keys::KeySet;
use crate::runtime::memory::Lease;

/// What probes have learnt of a variable: the codes it can have and, for each, how many matches
/// the atoms folded into it have.
pub struct CountedKeys {
    pub keys: KeySet,
    /// By slot; empty if every count is 1.
    pub counts: Vec<u64>,
    pub _lease: Lease,
}

/// The codes that a variable can have: a span, or the keys of a key set that lie in it.
/// Each has a *slot*, counted from 0.
#[derive(Clone)]
pub struct Domain {
    /// The least span that holds them.
    pub span: Span,
    /// How many they are.
    pub slots: u64,
    pub(crate) tally: Option<Arc<CountedKeys>>,
    /// Whether the tally's counts apply, and not only its keys.
    counted: bool,
    /// The slot in the tally's keys of the first code in the span.
    pub(crate) first: u32,
    /// The logarithm of `slots`, kept because estimates ask for it often.
    pub(crate) log_slots: f64,
}

impl Domain {
    /// Every code.
    pub const ALL: Self = Self {
        span: Span::ALL,
        slots: 1 << 32,
        tally: None,
        counted: false,
        first: 0,
        log_slots: 32.0,
    };

    /// The codes in `span` that the tally has, if there is one. The span shrinks to fit them.
    pub(crate) fn new(span: Span, tally: Option<Arc<CountedKeys>>) -> Self {
        let mut domain = Self { counted: tally.is_some(), tally, ..Self::ALL };
        domain.fit(span);
        domain
    }

    /// The codes from 0 on, each of which stands for as many matches as its entry of `counts` says.
    pub fn counting(kernel: Kernel, counts: &[u64], mut lease: Lease) -> Self {
        let codes = Vec::from_iter((0..counts.len() as u32).map(Code));
        let span = Span::around(&codes);
        let keys = KeySet::build(kernel, &codes, span, &|_| false).0;
        lease.set(keys.bytes() + size_of_val(counts));
        Self::new(
            span,
            Some(Arc::new(CountedKeys { keys, counts: counts.to_vec(), _lease: lease })),
        )
    }

    /// Just `code`.
    pub fn point(code: Code) -> Self {
        Self::new(Span::point(code), None)
    }

    fn fit(&mut self, span: Span) {
        (self.span, self.slots) = (span, span.len());
        if let Some(CountedKeys { keys, .. }) = self.tally.as_deref() {
            let inside = keys.slots(span);
            (self.first, self.slots) = (inside.start, inside.len() as u64);
            self.span = match inside.clone().next_back() {
                Some(last) => Span { min: keys.code(inside.start), max: keys.code(last) },
                None => Span::EMPTY,
            };
        }
        self.log_slots = (self.slots as f64).log2();
    }

    /// Drops the codes outside `span`.
    pub fn narrow(&mut self, span: Span) {
        if !span.covers(self.span) {
            self.fit(self.span.meet(span));
        }
    }

    /// The same codes, each with a count of 1.
    #[must_use]
    pub fn without_counts(&self) -> Self {
        Self { counted: false, ..self.clone() }
    }

    /// Whether some code in `span` is one of them.
    #[inline]
    pub(crate) fn meets(&self, span: Span) -> bool {
        let span = self.span.meet(span);
        !span.is_empty() && self.keys().is_none_or(|keys| !keys.slots(span).is_empty())
    }

    /// Whether `code` is one of them.
    #[inline]
    pub fn has(&self, code: Code) -> bool {
        self.span.contains(code) && self.find(code).1
    }

    /// Whether they are codes that have been met, and not just a span.
    pub fn is_key_set(&self) -> bool {
        self.tally.is_some()
    }

    /// The code in a slot.
    pub fn code(&self, slot: u32) -> Code {
        self.keys().map_or_else(|| self.span.at(slot), |keys| keys.code(self.first + slot))
    }

    /// Whether the variable can still vary. If not, it is a constant in this cell.
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.slots > 1
    }

    /// Whether some codes of the span are not among them.
    #[inline]
    pub(crate) fn has_gaps(&self) -> bool {
        self.slots < self.span.len()
    }

    #[inline]
    pub(crate) fn keys(&self) -> Option<&KeySet> {
        self.tally.as_deref().map(|tally| &tally.keys)
    }

    /// How many *places* it has: the slots of its whole key set, in the span or not, or without one
    /// the codes of the span. A code's place is its slot, plus `first`.
    pub(crate) fn places(&self) -> u64 {
        self.keys().map_or(self.slots, |keys| keys.len().into())
    }

    /// The key set that a code of the span must be in, unless each of them is.
    #[inline]
    pub(crate) fn sparse_keys(&self) -> Option<&KeySet> {
        self.keys().filter(|_| self.has_gaps())
    }

    /// The slot of each of `codes`, which must be among them.
    pub fn slots_of(&self, kernel: Kernel, codes: &[Code]) -> Vec<u32> {
        let (mut slots, first) = match self.sparse_keys() {
            Some(keys) => (keys.slots_of(kernel, codes), self.first),
            None => (as_words(codes).to_vec(), self.span.min.0),
        };
        slots.iter_mut().for_each(|slot| *slot -= first);
        slots
    }

    /// The count of each of the tally's keys, in the span or not; empty if all are 1.
    #[inline]
    pub(crate) fn counts_of_keys(&self) -> &[u64] {
        self.tally.as_deref().filter(|_| self.counted).map_or(&[], |tally| &tally.counts)
    }

    /// The count of each slot, unless all are 1.
    #[inline]
    pub(crate) fn counts(&self) -> Option<&[u64]> {
        self.counts_of_keys().get(self.first as usize..).filter(|counts| !counts.is_empty())
    }

    /// The count of one of its codes.
    #[inline(always)]
    pub(crate) fn count_of(&self, code: Code) -> u64 {
        self.counts().map_or(1, |counts| counts[self.find(code).0 as usize])
    }

    /// How many of the domain's codes are less than `code`, which must lie in the span, and
    /// whether it is one of them.
    #[inline(always)]
    pub(crate) fn find(&self, code: Code) -> (u32, bool) {
        match self.keys() {
            Some(keys) => {
                let (slot, present) = keys.find(code);
                (slot - self.first, present)
            }
            None => (self.span.distance(code), true),
        }
    }

    /// Visits the codes in ascending order.
    pub(crate) fn for_each(&self, visit: impl FnMut(Code)) {
        match self.sparse_keys() {
            Some(keys) => keys.for_each(self.span, visit),
            None => (self.span.min.0..=self.span.max.0).map(Code).for_each(visit),
        }
    }
}
