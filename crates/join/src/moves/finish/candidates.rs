//! The labels that all of a loop's lists hold.
//!
//! Lists that were set at earlier loops change rarely, so their intersection is kept as marks, and
//! only the newest list is read each time. Where one list is far shorter than that would read, the
//! lists leapfrog instead. So the cost stays near the shortest list's length, which is what
//! worst-case optimality asks.

use std::ops::Range;

use super::loops::{Link, Loop};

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
pub struct Marks<'t> {
    /// For each slot, how many of the lists, oldest first, hold it.
    depths: &'t mut [u8],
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

impl<'t> Marks<'t> {
    /// Marks in `depths`, which is zeroed, with `labels` divided between `stages` lists.
    pub fn new(depths: &'t mut [u8], labels: &'t mut [u32], stages: usize) -> Self {
        let parts = labels.chunks_exact_mut((labels.len() / stages.max(1)).max(1));
        Self {
            depths,
            stages: parts.map(|labels| Stage { labels, len: 0, stamp: 0 }).collect(),
            searched: 0,
        }
    }

    /// Brings the marks up to date, unless that costs more than searching for `wanted` labels.
    /// Returns the work done.
    #[inline(always)]
    pub fn update(
        &mut self,
        own: &Loop<'_>,
        links: &[Link<'_>],
        stamps: &[u64],
        wanted: usize,
    ) -> Option<usize> {
        let last = self.stages.last().filter(|_| own.marks)?;
        let is_fresh = last.stamp == stamps[links[own.lists[self.stages.len() - 1]].set_at];
        if is_fresh { Some(0) } else { self.refresh(own, links, stamps, wanted) }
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
        own: &Loop<'_>,
        links: &[Link<'_>],
        stamps: &[u64],
        len: usize,
    ) -> Option<usize> {
        self.update(own, links, stamps, len).filter(|work| len <= work + self.longest_to_read())
    }

    /// How many marked labels `list` has, and how many were searched for.
    pub fn count_by_search(&self, list: &[u32]) -> (usize, usize) {
        (
            self.marked().iter().filter(|label| list.binary_search(label).is_ok()).count(),
            self.marked().len(),
        )
    }

    fn refresh(
        &mut self,
        own: &Loop<'_>,
        links: &[Link<'_>],
        stamps: &[u64],
        wanted: usize,
    ) -> Option<usize> {
        let link = |stage: usize| &links[own.lists[stage]];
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
        Some(work)
    }

    /// Whether no label is marked.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.marked().is_empty()
    }

    /// How many labels of `list` are marked.
    #[inline(always)]
    pub fn count(&self, list: &[u32]) -> usize {
        let (depths, depth) = (&*self.depths, self.stages.len() as u8);
        let mark = |label: u32| depths[label as usize];
        // With one stage a mark is its own count, which saves a third of the loop.
        if depth == 1 {
            return sum_over(list, |label| mark(label).into());
        }
        sum_over(list, |label| (mark(label) == depth).into())
    }

    /// Writes the marked labels of `list` to `out`, and returns how many they are.
    #[inline(always)]
    pub fn keep(&self, list: &[u32], out: &mut [u32]) -> usize {
        let mut kept = 0;
        let depth = self.stages.len() as u8;
        let last = out.len() - 1;
        for &label in list {
            out[kept.min(last)] = label;
            kept += usize::from(self.depths[label as usize] == depth);
        }
        kept.min(last)
    }
}

/// The sum of `term` over a list. It takes four labels at a turn: a loop of one is so short that
/// its speed depends on where the linker puts it.
#[inline(always)]
fn sum_over(list: &[u32], term: impl Fn(u32) -> usize) -> usize {
    let (fours, rest) = list.as_chunks::<4>();
    let fours = fours.iter().map(|&[a, b, c, d]| term(a) + term(b) + term(c) + term(d));
    fours.sum::<usize>() + rest.iter().map(|&label| term(label)).sum::<usize>()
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
