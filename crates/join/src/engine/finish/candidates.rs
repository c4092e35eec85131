//! The labels that all of a level's lists hold.
//!
//! Lists that were set at earlier levels change rarely, so their intersection is kept as marks, and
//! only the newest list is read each time. Where one list is far shorter than that would read, its
//! labels are searched for in the others instead. So the cost stays near the shortest list's length,
//! which is what worst-case optimality asks.

use std::ops::Range;

use quadrille_kernel::Kernel;

use super::levels::{Level, Link};

/// Searching for one label costs about as much as testing this many against marks.
const SEARCH_COST: usize = 16;

/// The part of a sorted list whose labels lie in `range`.
#[inline(always)]
pub fn clip<'l>(list: &'l [u32], range: &Option<Range<u64>>) -> &'l [u32] {
    let Some(range) = range else { return list };
    let from = &list[list.partition_point(|&label| u64::from(label) < range.start)..];
    &from[..from.partition_point(|&label| u64::from(label) < range.end)]
}

/// The intersection of all but the newest of a level's lists.
pub struct Marks<'t> {
    /// For each slot, how many of the lists, oldest first, hold it.
    depths: &'t mut [u8],
    /// For each of those lists, the labels that it and all older ones hold.
    stages: Vec<Stage<'t>>,
    /// The work spent on searching since marking was last found too dear.
    rent: usize,
}

struct Stage<'t> {
    labels: &'t mut [u32],
    len: usize,
    /// The binding that set the list.
    stamp: u64,
}

impl<'t> Marks<'t> {
    /// Marks in `depths`, which is zeroed, with `labels` divided between `stages` lists.
    pub fn new(depths: &'t mut [u8], labels: &'t mut [u32], stages: usize) -> Self {
        let parts = labels.chunks_exact_mut((labels.len() / stages.max(1)).max(1));
        Self {
            depths,
            stages: parts.map(|labels| Stage { labels, len: 0, stamp: 0 }).collect(),
            rent: 0,
        }
    }

    /// Brings the marks up to date, unless searching is cheaper than that and reading `newest`.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        level: &Level<'_>,
        links: &[Link<'_>],
        stamps: &[u64],
        newest: usize,
    ) -> Option<usize> {
        let last = self.stages.last().filter(|_| level.marks)?;
        if last.stamp == stamps[links[level.lists[self.stages.len() - 1]].set_at] {
            return (newest <= SEARCH_COST * (last.len + 2)).then_some(0);
        }
        self.refresh(level, links, stamps, newest)
    }

    /// Returns the work done.
    fn refresh(
        &mut self,
        level: &Level<'_>,
        links: &[Link<'_>],
        stamps: &[u64],
        newest: usize,
    ) -> Option<usize> {
        let link = |stage: usize| &links[level.lists[stage]];
        let stale = (0..self.stages.len())
            .find(|&stage| self.stages[stage].stamp != stamps[link(stage).set_at])?;
        let lengths = (stale..self.stages.len()).map(|stage| link(stage).rows.len());
        let (work, shortest) = (lengths.clone().sum::<usize>(), lengths.fold(newest, usize::min));
        self.rent += SEARCH_COST * (shortest + 2);
        if work > self.rent {
            return None;
        }
        self.rent = 0;
        let Stage { labels, len, .. } = &self.stages[stale];
        labels[..*len].iter().for_each(|&label| self.depths[label as usize] = stale as u8);
        for (depth, stage) in self.stages.iter_mut().enumerate().skip(stale) {
            (stage.len, stage.stamp) = (0, stamps[link(depth).set_at]);
            for &label in link(depth).rows {
                let (mark, held) = (self.depths[label as usize], &mut stage.labels[stage.len]);
                *held = label;
                stage.len += usize::from(mark == depth as u8);
                self.depths[label as usize] = mark + u8::from(mark == depth as u8);
            }
        }
        Some(work)
    }

    /// Whether no label is marked.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.stages.last().is_none_or(|stage| stage.len == 0)
    }

    /// How many labels of `list` are marked.
    #[inline(always)]
    pub fn count(&self, kernel: Kernel, list: &[u32]) -> usize {
        kernel.count_marked(list, self.depths, self.stages.len() as u8)
    }

    /// Writes the marked labels of `list` to `out`, and returns how many they are.
    #[inline(always)]
    pub fn keep(&self, list: &[u32], out: &mut [u32]) -> usize {
        let (mut kept, depth, last) = (0, self.stages.len() as u8, out.len() - 1);
        for &label in list {
            out[kept.min(last)] = label;
            kept += usize::from(self.depths[label as usize] == depth);
        }
        kept.min(last)
    }
}

/// Writes to `out` the labels in `range` that all lists hold, each once, by searching for those of
/// the shortest list. Returns how many they are, and the work done.
pub fn search(
    level: &Level<'_>,
    links: &[Link<'_>],
    range: &Option<Range<u64>>,
    out: &mut [u32],
) -> (usize, usize) {
    let lists = || level.lists.iter().map(|&link| links[link].rows);
    let Some((first, shortest)) = lists().enumerate().min_by_key(|(_, list)| list.len()) else {
        return (0, 0);
    };
    let (shortest, mut kept) = (clip(shortest, range), 0);
    for &label in shortest {
        out[kept] = label;
        kept += usize::from(kept == 0 || out[kept - 1] != label);
    }
    for (_, mut list) in lists().enumerate().filter(|&(index, _)| index != first) {
        let found = std::mem::take(&mut kept);
        for index in 0..found {
            let label = out[index];
            list = &list[list.partition_point(|&other| other < label)..];
            out[kept] = label;
            kept += usize::from(list.first() == Some(&label));
        }
    }
    (kept, shortest.len() * level.lists.len())
}
