//! Adding up the matches that give one row, in an array over the labels of the last listed loop.
//!
//! Bind `q(a, c) :- e(a, b), e(b, c)` in the order `a`, `b`, `c`. All matches of one `a` then come
//! together, so a counter for each `c` is enough to give each row once, as in a product of sparse
//! matrices.

use super::loops::Loop;
use crate::cell::Cell;
use crate::runtime::memory::{Lease, Memory};

/// There may be this many counters, and this many more for each unit of work that loading took.
/// Clearing more would cost too much beside that.
const FREE_COUNTERS: u64 = 1 << 10;
const COUNTERS_PER_WORK: u64 = 4;

pub struct DenseAccumulator {
    /// How many of the first loops are in the output. The counters are emptied whenever one of
    /// those moves on.
    pub scope: usize,
    /// The label of the first counter.
    first: u32,
    counts: Vec<u64>,
    /// The labels whose counters are not 0, and room for one more.
    labels: Vec<u32>,
    len: usize,
    _lease: Lease,
}

impl DenseAccumulator {
    /// An accumulator for the `listed` loops, if there is room. They must be some that the output has,
    /// then at least one that it lacks, and then one more that it has.
    pub fn new(
        cell: &Cell<'_>,
        listed: &[Loop<'_>],
        load_work: u64,
        memory: &Memory,
    ) -> Option<Self> {
        let (last, outer) = listed.split_last().filter(|_| cell.goal.merges)?;
        let is_kept = |level: &Loop<'_>| cell.goal.kept[level.variable.0];
        let scope = outer.iter().position(|level| !is_kept(level))?;
        let (first, len) = if last.indexed {
            (0, last.domain.slots)
        } else {
            (last.domain.span.min.0, last.domain.span.len())
        };
        if outer[scope..].iter().any(is_kept) || len > FREE_COUNTERS + COUNTERS_PER_WORK * load_work
        {
            return None;
        }
        let (len, mut lease) = (len as usize, memory.lease_for_keys());
        lease.grow(len * (size_of::<u64>() + size_of::<u32>())).ok()?;
        Some(Self {
            scope,
            first,
            counts: vec![0; len],
            labels: vec![0; len + 1],
            len: 0,
            _lease: lease,
        })
    }

    /// Adds to the counter of each of `labels` its `weight`, which is not 0.
    #[inline(always)]
    pub fn add(&mut self, labels: &[u32], mut weight: impl FnMut(u32) -> u64) {
        let (counts, seen, mut len) = (&mut self.counts[..], &mut self.labels[..], self.len);
        for &label in labels {
            let count = &mut counts[(label - self.first) as usize];
            seen[len] = label;
            len += usize::from(*count == 0);
            *count = count.saturating_add(weight(label));
        }
        self.len = len;
    }

    /// Empties up to `most` counters into `weights`, and returns their labels.
    #[inline(always)]
    pub fn take(&mut self, most: usize, weights: &mut Vec<u64>) -> &[u32] {
        let start = self.len.saturating_sub(most);
        let labels = &self.labels[start..std::mem::replace(&mut self.len, start)];
        weights.clear();
        weights.extend(
            labels
                .iter()
                .map(|&label| std::mem::take(&mut self.counts[(label - self.first) as usize])),
        );
        labels
    }
}
