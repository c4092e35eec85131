//! What changes in one loop as a finish runs, in its part of the scratch.

use quadrille_format::{Code, as_codes};
use zerocopy::IntoBytes;

use super::candidates::Marks;
use super::loops::{Link, Loop};
use super::memo::Memo;
use crate::runtime::memory::Memory;

pub struct State<'t> {
    /// The code of each slot, if slots are places in a key set.
    codes: &'t [Code],
    pub counts: Option<&'t [u64]>,
    pub candidates: &'t mut [u32],
    pub marks: Marks<'t>,
    pub memo: Option<Memo<'t>>,
    /// The label that is bound.
    pub label: u32,
    /// How often the loop has been bound.
    pub bindings: u64,
}

impl<'t> State<'t> {
    /// Takes the loop's part of the scratch off the front of `words`.
    pub fn new(
        own: &Loop<'t>,
        links: &[Link<'_>],
        words: &mut &'t mut [u32],
        memory: &Memory,
    ) -> Self {
        let mut take = |len: usize| words.split_off_mut(..len).unwrap_or_default();
        let [codes, candidates, depths, marked] = own.words(links).map(&mut take);
        depths.fill(0);
        if !codes.is_empty() {
            let mut slots = codes.iter_mut();
            own.domain.for_each(|code| slots.next().into_iter().for_each(|slot| *slot = code.0));
        }
        Self {
            codes: as_codes(codes),
            counts: own.domain.counts(),
            candidates,
            marks: Marks::new(depths.as_mut_bytes(), marked, own.lists.len().saturating_sub(1)),
            memo: own.memo.as_ref().map(|plan| Memo::new(take(plan.words), memory)),
            label: 0,
            bindings: 0,
        }
    }

    /// The code that a label stands for, if the loop is [`decoded`](Loop::decoded).
    #[inline(always)]
    pub fn code(&self, own: &Loop<'_>, label: u32) -> Code {
        match self.codes.get(label as usize) {
            Some(&code) => code,
            None if own.indexed => own.domain.span.at(label),
            None => Code(label),
        }
    }

    /// How many matches the atoms folded into the variable have for this label.
    #[inline(always)]
    pub fn weight(&self, own: &Loop<'_>, label: u32) -> u64 {
        self.counts.map_or(1, |counts| {
            counts[if own.indexed { label } else { own.domain.find(Code(label)).0 } as usize]
        })
    }
}
