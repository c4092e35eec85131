//! One level's part of the scratch.

use zerocopy::IntoBytes;

use crate::engine::finish::candidates::Marks;
use crate::engine::finish::levels::{Level, Link, MEMO_WORDS};

/// What changes at one level as the search runs.
pub struct State<'t> {
    /// The code of each slot, if slots are places in a key set.
    codes: &'t [u32],
    pub counts: Option<&'t [u64]>,
    pub candidates: &'t mut [u32],
    pub marks: Marks<'t>,
    pub memo: &'t mut [[u32; MEMO_WORDS]],
    /// The label that is bound.
    pub label: u32,
    /// How often the level has been bound.
    pub bindings: u64,
}

impl<'t> State<'t> {
    /// Takes the level's part of the scratch off the front of `words`.
    pub fn new(level: &Level<'t>, links: &[Link<'_>], words: &mut &'t mut [u32]) -> Self {
        let mut take = |len: usize| words.split_off_mut(..len).unwrap_or_default();
        let [codes, candidates, depths, marked] = level.words(links).map(&mut take);
        let memo = take(level.memo.map_or(0, |memo| MEMO_WORDS * memo.entries));
        depths.fill(0);
        memo.fill(0);
        if !codes.is_empty() {
            let mut slots = codes.iter_mut();
            level.domain.for_each(|code| slots.next().into_iter().for_each(|slot| *slot = code));
        }
        let marks = Marks::new(depths.as_mut_bytes(), marked, level.lists.len().saturating_sub(1));
        Self {
            codes,
            counts: level.domain.counts(),
            candidates,
            marks,
            memo: memo.as_chunks_mut().0,
            label: 0,
            bindings: 0,
        }
    }

    /// The code that a label stands for.
    #[inline(always)]
    pub fn code(&self, level: &Level<'_>, label: u32) -> u32 {
        match self.codes.get(label as usize) {
            Some(&code) => code,
            None if level.indexed => level.domain.span.min + label,
            None => label,
        }
    }

    /// How many matches the atoms folded into the variable have for this label.
    #[inline(always)]
    pub fn weight(&self, level: &Level<'_>, label: u32) -> u64 {
        self.counts.map_or(1, |counts| {
            counts[if level.indexed { label } else { level.domain.find(label).0 } as usize]
        })
    }
}
