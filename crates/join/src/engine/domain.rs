//! The codes that one variable can have in a cell.

use std::sync::Arc;

use quadrille_format::Span;

use super::keys::KeySet;
use crate::memory::Lease;

/// What probes have learnt of a variable: the codes it can have and, for each, how many matches
/// the atoms folded into it have.
pub struct Tally<'a> {
    pub keys: KeySet,
    /// By slot; empty if every count is 1.
    pub counts: Vec<u64>,
    pub _lease: Lease<'a>,
}

/// A span of codes, or the keys of a tally that lie in it. Each has a *slot*, counted from 0.
#[derive(Clone)]
pub struct Domain<'a> {
    pub span: Span,
    pub tally: Option<Arc<Tally<'a>>>,
    /// The slot in the tally's keys of the first code in the span.
    pub first: u32,
    pub slots: u64,
    /// The logarithm of `slots`, kept because estimates ask for it often.
    pub log_slots: f64,
}

impl<'a> Domain<'a> {
    /// The codes in `span` that the tally has, if there is one. The span shrinks to fit them.
    pub fn new(mut span: Span, tally: Option<Arc<Tally<'a>>>) -> Self {
        let (mut first, mut slots) = (0, span.len());
        if let Some(Tally { keys, .. }) = tally.as_deref() {
            let inside = keys.slots(span);
            (first, slots) = (inside.start, inside.len() as u64);
            span = if slots == 0 {
                Span::EMPTY
            } else {
                Span { min: keys.code(first), max: keys.code(inside.end - 1) }
            };
        }
        Self { span, tally, first, slots, log_slots: (slots as f64).log2() }
    }

    /// Drops the codes outside `span`.
    pub fn narrow(&mut self, span: Span) {
        if !span.covers(self.span) {
            *self = Self::new(self.span.meet(span), self.tally.take());
        }
    }

    /// Whether the variable can still vary. If not, it is a constant in this cell.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.slots > 1
    }

    #[inline]
    pub fn keys(&self) -> Option<&KeySet> {
        self.tally.as_deref().map(|tally| &tally.keys)
    }

    /// The count of each slot, unless all are 1.
    #[inline]
    pub fn counts(&self) -> Option<&[u64]> {
        self.tally
            .as_deref()
            .filter(|tally| !tally.counts.is_empty())
            .map(|tally| &tally.counts[self.first as usize..])
    }

    /// How many of the domain's codes are less than `code`, which must lie in the span, and
    /// whether it is one of them.
    #[inline(always)]
    pub fn find(&self, code: u32) -> (u32, bool) {
        match self.keys() {
            Some(keys) => {
                let (slot, present) = keys.find(code);
                (slot - self.first, present)
            }
            None => (code - self.span.min, true),
        }
    }

    /// The code in a slot.
    pub fn code(&self, slot: u32) -> u32 {
        self.keys().map_or_else(|| self.span.min + slot, |keys| keys.code(self.first + slot))
    }

    /// Visits the codes in ascending order.
    pub fn for_each(&self, visit: impl FnMut(u32)) {
        match self.keys() {
            Some(keys) => keys.for_each(self.span, visit),
            None => (self.span.min..=self.span.max).for_each(visit),
        }
    }
}
