//! What the listed and the counted loops share: finding a loop's candidates, and binding one.

use std::ops::Range;

use quadrille_algebra::Comparison;
use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;

use super::candidates::{self, clip};
use super::loops::{AfterMatch, Loop, LoopNest, TableColumn};
use super::memo::MemoEntry;
use super::overlaps::Overlaps;
use super::state::LoopState;
use crate::cell::Cell;
use crate::runtime::error::Outcome;
use crate::runtime::meter::WorkMeter;

/// The labels that a loop can take, given those of the loops around it.
pub enum Candidates<'l> {
    /// Every slot in a range: no list constrains the loop.
    Slots(Range<u32>),
    List(&'l [u32]),
}

impl<'l> Candidates<'l> {
    /// The labels, in ascending order.
    #[inline(always)]
    pub fn labels(self) -> impl ExactSizeIterator<Item = u32> + 'l {
        let (places, list) = match self {
            Self::Slots(slots) => (slots, &[][..]),
            Self::List(list) => (0..list.len() as u32, list),
        };
        places.map(move |place| list.get(place as usize).copied().unwrap_or(place))
    }
}

/// The loops of a [`LoopNest`] as they run.
pub struct Binder<'s, 't, 'a> {
    pub kernel: Kernel,
    pub cell: &'t Cell<'a>,
    pub loops: &'s [Loop<'t>],
    pub listed: usize,
    pub links: Vec<TableColumn<'t>>,
    pub states: Vec<LoopState<'t>>,
    /// For each loop, a number that changes whenever it is bound.
    pub stamps: Vec<u64>,
    /// For each variable, its code if anything reads it.
    pub codes: Vec<Code>,
    /// Present if some loops are [all unequal](Loop::all_unequal), and there is room.
    pub overlaps: Option<Overlaps>,
    /// Room for codes on their way out.
    pub buffers: [Vec<Code>; 2],
    /// The lists that are leapfrogging.
    lists: Vec<&'t [u32]>,
    pub meter: &'s mut WorkMeter<'a>,
}

impl<'s, 't, 'a> Binder<'s, 't, 'a> {
    pub fn new(
        cell: &'t Cell<'a>,
        nest: &'s mut LoopNest<'t>,
        mut words: &'t mut [u32],
        meter: &'s mut WorkMeter<'a>,
    ) -> Self {
        let context = meter.context();
        let state = |level| LoopState::new(level, &nest.links, &mut words, &context.memory);
        let unequal = nest
            .loops
            .iter()
            .filter(|level| level.all_unequal.len() > 1)
            .flat_map(|level| &level.all_unequal);
        let span = unequal.map(|&depth| nest.loops[depth].domain.span).reduce(Span::hull);
        Self {
            overlaps: span.and_then(|span| Overlaps::new(span, &context.memory)),
            kernel: context.kernel,
            cell,
            states: nest.loops.iter().map(state).collect(),
            links: std::mem::take(&mut nest.links),
            loops: &nest.loops,
            listed: nest.listed,
            stamps: vec![0; nest.loops.len()],
            codes: cell.domains.iter().map(|domain| domain.span.min).collect(),
            buffers: Default::default(),
            lists: Vec::new(),
            meter,
        }
    }

    /// The entry of a loop's memo for the labels now bound, if it has a memo.
    #[inline(always)]
    pub fn memo_entry(&self, depth: usize) -> Option<MemoEntry> {
        let plan = self.loops[depth].memo.as_ref()?;
        let label = |depth: usize| u128::from(self.states[depth].label);
        let key = match plan.keys[..] {
            [(only, _)] => label(only),
            _ => plan
                .keys
                .iter()
                .fold(0, |key, &(depth, labels)| key * u128::from(labels) + label(depth)),
        };
        Some(MemoEntry { key, stamp: plan.scope.map_or(1, |scope| self.stamps[scope]) })
    }

    #[inline(always)]
    pub fn recall(&self, depth: usize, entry: MemoEntry) -> Option<u64> {
        self.states[depth].memo.as_ref()?.get(entry)
    }

    #[inline(always)]
    pub fn remember(&mut self, depth: usize, entry: MemoEntry, count: u64) {
        if let Some(memo) = &mut self.states[depth].memo {
            memo.set(entry, count);
        }
    }

    /// Gives a loop a label, and narrows the tables to it. Returns how many matches the label
    /// itself stands for, which is 0 if a table or filter rules it out.
    #[inline(always)]
    pub fn bind(&mut self, depth: usize, label: u32) -> Outcome<u64> {
        let (level, state) = (&self.loops[depth], &mut self.states[depth]);
        let follow = |links: &mut [TableColumn<'_>],
                      rows: Range<usize>,
                      then: AfterMatch,
                      positive: bool| match then {
            AfterMatch::Narrows(link) => {
                let link = &mut links[link];
                (link.start, link.rows) = (rows.start, &link.column[rows.clone()]);
                !(positive && rows.is_empty())
            }
            AfterMatch::Done => positive != rows.is_empty(),
        };
        for opening in &level.openings {
            let ends = &opening.offsets[label as usize..][..2];
            let rows = ends[0] as usize..ends[1] as usize;
            if !follow(&mut self.links, rows, opening.then, opening.positive) {
                return Ok(0);
            }
        }
        for &link in &level.lookups {
            let TableColumn { rows, start, then, positive, .. } = self.links[link];
            let first = rows.partition_point(|&other| other < label);
            let len = rows[first..].partition_point(|&other| other == label);
            if !follow(&mut self.links, start + first..start + first + len, then, positive) {
                return Ok(0);
            }
        }
        if level.decoded {
            let code = state.code(level, label);
            self.codes[level.variable.0] = code;
            if level.unequal.iter().any(|other| self.codes[other.0] == code) {
                return Ok(0);
            }
            for filter in &level.filters {
                if !filter.holds(&|variable| self.codes[variable.0])? {
                    return Ok(0);
                }
            }
        }
        state.label = label;
        state.bindings += 1;
        self.stamps[depth] = state.bindings;
        Ok(state.weight(level, &mut self.links, label))
    }

    /// The labels that a loop's comparisons with earlier loops leave, if it has any.
    #[inline(always)]
    fn range(&self, level: &Loop<'_>) -> Option<Range<u64>> {
        let mut range = (!level.bounds.is_empty()).then_some(0..u64::MAX)?;
        for &(comparison, other) in &level.bounds {
            let (less, present) = level.locate(self.codes[other.0]);
            let at_most = less + u64::from(present);
            let (start, end) = match comparison {
                Comparison::Less => (0, less),
                Comparison::AtMost => (0, at_most),
                Comparison::Greater => (at_most, u64::MAX),
                Comparison::AtLeast => (less, u64::MAX),
                Comparison::Equal | Comparison::NotEqual => (less, at_most),
            };
            range = range.start.max(start)..range.end.min(end);
        }
        Some(range)
    }

    /// The slots that its comparisons leave to a loop that no list constrains.
    #[inline(always)]
    pub fn slots(&self, level: &Loop<'_>) -> Range<u32> {
        let range = self.range(level).unwrap_or(0..u64::MAX);
        let slot = |label: u64| label.min(level.domain.slots) as u32;
        slot(range.start)..slot(range.end)
    }

    /// The labels that a loop must not take, since they stand for the codes of variables that it
    /// must differ from. Each comes once.
    #[inline(always)]
    pub fn unequal_labels(&self, level: &Loop<'_>) -> impl Iterator<Item = u32> {
        level.unequal.iter().enumerate().filter_map(move |(index, other)| {
            let (code, earlier) = (self.codes[other.0], &level.unequal[..index]);
            let (label, present) = level.locate(code);
            (present && earlier.iter().all(|earlier| self.codes[earlier.0] != code))
                .then_some(label as u32)
        })
    }

    /// Finds the candidates of a loop, using `buffer` if they are not a table's list as it stands.
    #[inline(always)]
    pub fn candidates<'l>(&mut self, depth: usize, buffer: &'l mut [u32]) -> Outcome<Candidates<'l>>
    where
        't: 'l,
    {
        let level = &self.loops[depth];
        let Some(newest) = level.lists.last().map(|&link| &self.links[link]) else {
            return Ok(Candidates::Slots(self.slots(level)));
        };
        let range = self.range(level);
        let list = clip(newest.rows, &range);
        let is_as_it_stands = level.lists.len() == 1 && newest.then == AfterMatch::Done;
        if is_as_it_stands && level.negated.is_empty() {
            return Ok(Candidates::List(list));
        }
        let LoopState { marks, bitmaps, .. } = &mut self.states[depth];
        let (mut found, mut work) =
            match marks.update_to_read(level, &self.links, &self.stamps, list.len()) {
                _ if is_as_it_stands => {
                    buffer[..list.len()].copy_from_slice(list);
                    (list.len(), 0)
                }
                Some(work) if marks.is_empty() => (0, work),
                Some(work) => (marks.keep(list, newest.then, buffer), work + list.len()),
                None => {
                    self.lists.clear();
                    self.lists.extend(level.lists.iter().map(|&link| self.links[link].rows));
                    candidates::search(&mut self.lists, &range, buffer)
                }
            };
        for (bitmap, &link) in bitmaps.iter_mut().zip(&level.negated) {
            let (left, more) = bitmap.drop_from(&mut buffer[..found], self.links[link].rows);
            (found, work) = (left, work + more);
        }
        self.meter.spend(work as u64)?;
        Ok(Candidates::List(&buffer[..found]))
    }
}
