//! What changes in one loop as a finish runs, in its part of the scratch.

use quadrille_format::{Code, as_codes};
use zerocopy::IntoBytes;

use super::anti_join::AntiJoinBitmap;
use super::candidates::IntersectionBitmap;
use super::loops::{Loop, TableColumn};
use super::memo::Memo;
use crate::runtime::memory::{Lease, Memory};

pub struct LoopState<'t> {
    /// The code of each slot, if slots are places in a key set.
    codes: &'t [Code],
    pub counts: Option<&'t [u64]>,
    pub candidates: &'t mut [u32],
    pub marks: IntersectionBitmap<'t>,
    /// One for each of the loop's [negated](Loop::negated) links.
    pub bitmaps: Vec<AntiJoinBitmap<'t>>,
    /// For each slot and for the end, the sum of the counts before it, if the loop is
    /// [summed](Loop::is_summed) and there is room.
    sums: Option<(Vec<u128>, Lease)>,
    pub memo: Option<Memo<'t>>,
    /// The label that is bound.
    pub label: u32,
    /// How often the loop has been bound.
    pub bindings: u64,
}

impl<'t> LoopState<'t> {
    /// Takes the loop's part of the scratch off the front of `words`.
    pub fn new(
        level: &Loop<'t>,
        links: &[TableColumn<'_>],
        words: &mut &'t mut [u32],
        memory: &Memory,
    ) -> Self {
        let mut take = |len: usize| words.split_off_mut(..len).unwrap_or_default();
        let [codes, candidates, depths, marked, weights, bitmaps] =
            level.words(links).map(&mut take);
        depths.fill(0);
        weights.fill(0);
        bitmaps.fill(0);
        let bitmaps = bitmaps.chunks_mut((level.domain.slots as usize).div_ceil(4).max(1));
        let sums = level.domain.counts().filter(|_| level.is_summed).and_then(|counts| {
            let (slots, mut lease) = (level.domain.slots as usize, memory.lease_for_keys());
            lease.grow((slots + 1) * size_of::<u128>()).ok()?;
            let add = |sum: &mut u128, &count: &u64| {
                Some(std::mem::replace(sum, *sum + u128::from(count)))
            };
            Some((counts[..slots].iter().chain(&[0]).scan(0, add).collect(), lease))
        });
        if !codes.is_empty() {
            let mut slots = codes.iter_mut();
            level.domain.for_each(|code| slots.next().into_iter().for_each(|slot| *slot = code.0));
        }
        Self {
            codes: as_codes(codes),
            counts: level.domain.counts(),
            candidates,
            bitmaps: bitmaps.map(|words| AntiJoinBitmap::new(words.as_mut_bytes())).collect(),
            sums,
            marks: IntersectionBitmap::new(
                depths.as_mut_bytes(),
                weights,
                marked,
                level.lists.len().saturating_sub(1),
            ),
            memo: level.memo.as_ref().map(|plan| Memo::new(take(plan.words), memory)),
            label: 0,
            bindings: 0,
        }
    }

    /// The code that a label stands for, if the loop is [`decoded`](Loop::decoded).
    #[inline(always)]
    pub fn code(&self, level: &Loop<'_>, label: u32) -> Code {
        match self.codes.get(label as usize) {
            Some(&code) => code,
            None if level.indexed => level.domain.span.at(label),
            None => Code(label),
        }
    }

    /// Replaces `out` with the code of each of `labels`.
    #[inline(always)]
    pub fn decode(&self, level: &Loop<'_>, labels: &[u32], out: &mut Vec<Code>) {
        out.clear();
        if self.codes.is_empty() {
            let first = self.code(level, 0).0;
            out.extend(labels.iter().map(|label| Code(first + label)));
        } else {
            out.extend(labels.iter().map(|&label| self.codes[label as usize]));
        }
    }

    /// Whether the weight of a range of slots is known without adding them up.
    #[inline(always)]
    pub fn has_sums(&self) -> bool {
        self.counts.is_none() || self.sums.is_some()
    }

    /// That weight.
    #[inline(always)]
    pub fn sum(&self, slots: std::ops::Range<u32>) -> u128 {
        let before =
            |slot: u32| self.sums.as_ref().map_or(slot.into(), |(sums, _)| sums[slot as usize]);
        before(slots.end).saturating_sub(before(slots.start))
    }

    /// How many matches a candidate stands for, in the loop's lists and in the atoms folded into it.
    #[inline(always)]
    pub fn weight(&self, level: &Loop<'_>, links: &mut [TableColumn<'_>], label: u32) -> u64 {
        let weights = level.weighted.iter().map(|&link| links[link].weight_of(label));
        weights.fold(self.count(level, label), u64::saturating_mul)
    }

    /// Replaces `out` with the [weight](Self::weight) of each of some ascending `labels`, unless all are 1.
    #[inline(always)]
    pub fn weights(
        &self,
        of: &Loop<'_>,
        links: &[TableColumn<'_>],
        stamps: &[u64],
        labels: &[u32],
        out: &mut Vec<u64>,
    ) {
        out.clear();
        let marked = self.marks.weights(of, links, stamps);
        match marked {
            Some(marked) if self.counts.is_none() => {
                out.extend(labels.iter().map(|&label| u64::from(marked[label as usize])))
            }
            _ if of.has_weights() => out.extend(labels.iter().map(|&label| self.count(of, label))),
            _ => return,
        }
        let is_left = |link: &&usize| {
            marked.is_none() || self.counts.is_some() || of.lists.last() == Some(*link)
        };
        of.weighted.iter().filter(is_left).for_each(|&link| links[link].weigh(labels, out));
    }

    /// How many matches the atoms folded into the variable have for this label.
    #[inline(always)]
    pub fn count(&self, level: &Loop<'_>, label: u32) -> u64 {
        self.counts.map_or(1, |counts| {
            counts[if level.indexed { label } else { level.domain.find(Code(label)).0 } as usize]
        })
    }
}
