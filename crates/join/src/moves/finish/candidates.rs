//! The labels that all of a loop's lists hold.
//!
//! Lists that were set at earlier loops change rarely, so their intersection is kept as marks, and
//! only the newest list is read each time. Where one list is far shorter than that would read, the
//! lists leapfrog instead. So the cost stays near the shortest list's length, which is what
//! worst-case optimality asks.

use std::ops::Range;

use super::loops::{AfterMatch, Loop, TableColumn};

/// Searching for one label costs about as much as reading the marks of this many.
pub const SEARCH_COST: usize = 16;

/// The part of a sorted list whose labels lie in `range`.
#[inline(always)]
pub fn clip<'l>(list: &'l [u32], range: &Option<Range<u64>>) -> &'l [u32] {
    let Some(range) = range else { return list };
    let from = &list[list.partition_point(|&label| u64::from(label) < range.start)..];
    &from[..from.partition_point(|&label| u64::from(label) < range.end)]
}

/// The intersection of all but the newest of a loop's lists.
pub struct IntersectionBitmap<'t> {
    /// For each slot, how many of the lists, oldest first, hold it.
    depths: &'t mut [u8],
    /// If the loop [`weighs_marks`](Loop::weighs_marks): for each slot, its weight in all the lists.
    weights: &'t mut [u32],
    /// For each of those lists, the labels that it and all older ones hold.
    stages: Vec<Stage<'t>>,
    /// The work spent on searching since the marks were last brought up to date. Marking waits
    /// until it costs no more than this, so it at most doubles the cost.
    searched: usize,
}

struct Stage<'t> {
    labels: &'t mut [u32],
    len: usize,
    /// The binding that set the list.
    stamp: u64,
}

impl<'t> IntersectionBitmap<'t> {
    /// Marks in `depths` and `weights`, which are zeroed, with `labels` divided between `stages` lists.
    pub fn new(
        depths: &'t mut [u8],
        weights: &'t mut [u32],
        labels: &'t mut [u32],
        stages: usize,
    ) -> Self {
        let parts = labels.chunks_exact_mut((labels.len() / stages.max(1)).max(1));
        Self {
            depths,
            weights,
            stages: parts.map(|labels| Stage { labels, len: 0, stamp: 0 }).collect(),
            searched: 0,
        }
    }

    /// Brings the marks up to date, unless that costs more than searching for `wanted` labels.
    /// Returns the work done.
    #[inline(always)]
    pub fn update(
        &mut self,
        level: &Loop<'_>,
        links: &[TableColumn<'_>],
        stamps: &[u64],
        wanted: usize,
    ) -> Option<usize> {
        let last = self.stages.last().filter(|_| level.marks)?;
        let is_fresh = last.stamp == stamps[links[level.lists[self.stages.len() - 1]].set_at];
        if is_fresh { Some(0) } else { self.refresh(level, links, stamps, wanted) }
    }

    fn marked(&self) -> &[u32] {
        self.stages.last().map_or(&[], |stage| &stage.labels[..stage.len])
    }

    /// The length past which a list is better searched for the marked labels than read.
    #[inline(always)]
    pub fn longest_to_read(&self) -> usize {
        SEARCH_COST * (self.marked().len() + 2)
    }

    /// As `update`, for one list of this `len`. `None` also if that is better searched than read.
    #[inline(always)]
    pub fn update_to_read(
        &mut self,
        level: &Loop<'_>,
        links: &[TableColumn<'_>],
        stamps: &[u64],
        len: usize,
    ) -> Option<usize> {
        self.update(level, links, stamps, len).filter(|work| len <= work + self.longest_to_read())
    }

    /// As [`count`](Self::count), by searching. Also returns how many labels were searched for.
    pub fn count_by_search(&self, list: &[u32], weights: &[u32]) -> (u64, usize) {
        let weight =
            |all: &[u32], place: usize| all.get(place).map_or(1, |&weight| u64::from(weight));
        let found = self.marked().iter().filter_map(|label| {
            Some(
                weight(weights, list.binary_search(label).ok()?)
                    * weight(self.weights, *label as usize),
            )
        });
        (found.sum(), self.marked().len())
    }

    fn refresh(
        &mut self,
        level: &Loop<'_>,
        links: &[TableColumn<'_>],
        stamps: &[u64],
        wanted: usize,
    ) -> Option<usize> {
        let link = |stage: usize| &links[level.lists[stage]];
        let stale = (0..self.stages.len())
            .find(|&stage| self.stages[stage].stamp != stamps[link(stage).set_at])?;
        let lengths = (stale..self.stages.len()).map(|stage| link(stage).rows.len());
        let work = lengths.clone().sum::<usize>();
        let shortest = lengths.fold(wanted, usize::min);
        self.searched += SEARCH_COST * (shortest + 2);
        if work > self.searched {
            return None;
        }
        self.searched = 0;
        if let Some(Stage { labels, len, .. }) = self.stages.last().filter(|_| level.weighs_marks) {
            labels[..*len].iter().for_each(|&label| self.weights[label as usize] = 0);
        }
        let Stage { labels, len, .. } = &self.stages[stale];
        labels[..*len].iter().for_each(|&label| self.depths[label as usize] = stale as u8);
        for (depth, stage) in self.stages.iter_mut().enumerate().skip(stale) {
            (stage.len, stage.stamp) = (0, stamps[link(depth).set_at]);
            if depth == 0 {
                stage.len = link(0).rows.len();
                stage.labels[..stage.len].copy_from_slice(link(0).rows);
                link(0).rows.iter().for_each(|&label| self.depths[label as usize] = 1);
                continue;
            }
            for &label in link(depth).rows {
                let mark = self.depths[label as usize];
                let held = &mut stage.labels[stage.len];
                *held = label;
                stage.len += usize::from(mark == depth as u8);
                self.depths[label as usize] = mark + u8::from(mark == depth as u8);
            }
        }
        if level.weighs_marks {
            self.weigh((0..self.stages.len()).map(link));
        }
        Some(work)
    }

    /// Gives each marked label the product of its weights in some `links`.
    fn weigh<'l>(&mut self, links: impl Iterator<Item = &'l TableColumn<'l>>) {
        let Some(Stage { labels, len, .. }) = self.stages.last() else { return };
        labels[..*len].iter().for_each(|&label| self.weights[label as usize] = 1);
        for (&label, weight) in links.flat_map(|link| link.rows.iter().zip(link.stretch_weights()))
        {
            // Only a forged trie, which can repeat a row, makes this wrap.
            self.weights[label as usize] = self.weights[label as usize].wrapping_mul(*weight);
        }
    }

    /// For each slot, its weight in all but the newest list of a loop, if the marks have that at present.
    #[inline(always)]
    pub fn weights(
        &self,
        of: &Loop<'_>,
        links: &[TableColumn<'_>],
        stamps: &[u64],
    ) -> Option<&[u32]> {
        let last = self.stages.last().filter(|_| of.weighs_marks)?;
        (last.stamp == stamps[links[of.lists[self.stages.len() - 1]].set_at])
            .then_some(&*self.weights)
    }

    /// Whether no label is marked.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.marked().is_empty()
    }

    /// The matches of the marked labels of `list`, which has these `weights` or none.
    #[inline(always)]
    pub fn count(&self, list: &[u32], weights: &[u32]) -> u64 {
        let (depths, depth, marked) = (&*self.depths, self.stages.len() as u8, &*self.weights);
        let mark = |label: u32| depths[label as usize];
        match (marked, weights) {
            // With one stage a mark is its own count, which saves a third of the loop.
            ([], _) if depth == 1 => sum_over(list, |label| mark(label).into()),
            ([], _) => sum_over(list, |label| (mark(label) == depth).into()),
            (_, []) => sum_over(list, |label| marked[label as usize].into()),
            _ => {
                let terms = list.iter().zip(weights);
                terms
                    .map(|(&label, weight)| u64::from(marked[label as usize].wrapping_mul(*weight)))
                    .sum()
            }
        }
    }

    /// Writes each marked label of `list` to `out` once, and returns how many they are. Only a list
    /// that narrows another has a label twice.
    #[inline(always)]
    pub fn keep(&self, list: &[u32], then: AfterMatch, out: &mut [u32]) -> usize {
        let (depth, last) = (self.stages.len() as u8, out.len() - 1);
        let (mut kept, mut previous) = (0, None);
        for &label in list {
            let is_new = then == AfterMatch::Done || previous.replace(label) != Some(label);
            out[kept.min(last)] = label;
            kept += usize::from((self.depths[label as usize] == depth) & is_new);
        }
        kept.min(last)
    }
}

/// The sum of `term` over a list. It takes four labels at a turn: a loop of one is so short that
/// its speed depends on where the linker puts it.
#[inline(always)]
fn sum_over(list: &[u32], term: impl Fn(u32) -> u64) -> u64 {
    let (fours, rest) = list.as_chunks::<4>();
    let fours = fours.iter().map(|&[a, b, c, d]| term(a) + term(b) + term(c) + term(d));
    fours.sum::<u64>() + rest.iter().map(|&label| term(label)).sum::<u64>()
}

/// `list` from its first label that is at least `wanted`, found in steps that double.
#[inline(always)]
fn seek(list: &[u32], wanted: u32) -> &[u32] {
    let mut reach = 1;
    while reach < list.len() && list[reach - 1] < wanted {
        reach *= 2;
    }
    let near = &list[reach / 2..reach.min(list.len())];
    &list[reach / 2 + near.partition_point(|&label| label < wanted)..]
}

/// Writes to `out` the labels in `range` that all of `lists` hold, each once, by letting the lists
/// leapfrog each other. Returns how many they are, and the work done.
pub fn search(lists: &mut [&[u32]], range: &Option<Range<u64>>, out: &mut [u32]) -> (usize, usize) {
    lists[0] = clip(lists[0], range);
    let (mut wanted, mut agreeing, mut kept, mut work) = (0, 0, 0, 0);
    for turn in (0..lists.len()).cycle() {
        lists[turn] = seek(lists[turn], wanted);
        let Some(&label) = lists[turn].first() else { break };
        (agreeing, wanted, work) =
            (if label == wanted { agreeing + 1 } else { 1 }, label, work + 1);
        if agreeing == lists.len() {
            out[kept] = label;
            kept += 1;
            let Some(next) = label.checked_add(1) else { break };
            (wanted, agreeing) = (next, 0);
        }
    }
    (kept, work)
}
