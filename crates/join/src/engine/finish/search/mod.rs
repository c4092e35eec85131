//! The nested loops of a finish: for each candidate of a level, bind it and go on to the next.
//!
//! Levels up to the last output variable are enumerated here. The rest are left to `count`.

mod count;
mod state;

use std::ops::Range;

use quadrille_format::Span;
use quadrille_kernel::{BLOCK_ROWS, Kernel};
use quadrille_query::Operator;

use self::state::State;
use super::candidates::{self, clip};
use super::levels::{Level, Link, Plan, Then};
use crate::engine::cell::Cell;
use crate::engine::emitter::Emitter;
use crate::engine::scheduler::Pool;
use crate::error::Outcome;
use crate::meter::Meter;
use crate::trace::Event;

/// The least work left that is worth another thread's starting.
const MIN_WORK_TO_SHARE: u64 = 100_000;
/// That thread loads the cell again, so this many times the loading's work must be left as well.
const RELOAD_FACTOR: u64 = 8;
/// The work that must have been done before what is left can be judged by it.
const MIN_WORK_TO_JUDGE: u64 = 25_000;

/// The values that a level can take, given the earlier ones.
enum Candidates<'l> {
    /// Every slot in a range: no list constrains the level.
    Slots(Range<u32>),
    List(&'l [u32]),
}

/// One run of a [`Plan`].
pub struct Search<'s, 't, 'a> {
    kernel: Kernel,
    cell: &'t Cell<'a>,
    levels: &'s [Level<'t>],
    enumerated: usize,
    links: Vec<Link<'t>>,
    states: Vec<State<'t>>,
    /// For each level, a number that changes whenever it is bound.
    stamps: Vec<u64>,
    /// For each variable, its code if anything reads it.
    codes: Vec<u32>,
    /// The codes of a list of labels that is being emitted.
    decoded: Vec<u32>,
    /// The lists that are leapfrogging.
    lists: Vec<&'t [u32]>,
    meter: &'s mut Meter<'a>,
    emitter: &'s mut Emitter<'a>,
}

impl<'s, 't, 'a> Search<'s, 't, 'a> {
    pub fn new(
        cell: &'t Cell<'a>,
        plan: &'s mut Plan<'t>,
        mut words: &'t mut [u32],
        meter: &'s mut Meter<'a>,
        emitter: &'s mut Emitter<'a>,
    ) -> Self {
        Self {
            kernel: meter.context.options.kernel,
            cell,
            states: plan
                .levels
                .iter()
                .map(|level| State::new(level, &plan.links, &mut words))
                .collect(),
            links: std::mem::take(&mut plan.links),
            levels: &plan.levels,
            enumerated: plan.enumerated,
            stamps: vec![0; plan.levels.len()],
            codes: cell.domains.iter().map(|domain| domain.span.min).collect(),
            decoded: Vec::new(),
            lists: Vec::new(),
            meter,
            emitter,
        }
    }

    /// Emits every match. If the search proves long beside the `load_work` that it took to start,
    /// parts of the first level go to idle threads.
    pub fn run(mut self, pool: &dyn Pool<'a>, load_work: u64) -> Outcome {
        let Some(first) = self.levels.first() else {
            return self.emitter.one(&self.codes, self.cell.weight);
        };
        // Even the first level can be compared with a variable that is constant in the cell.
        let mut slots = self.slots(first);
        let first_slot = slots.start;
        let started = self.meter.work();
        let mut total = 0u64;
        while let Some(slot) = slots.next() {
            total = total.saturating_add(self.descend(0, slot, self.cell.weight)?);
            if total > 0 && self.enumerated == 0 && !self.cell.join.weighted {
                break;
            }
            let done = self.meter.work() - started;
            if done > MIN_WORK_TO_JUDGE && slots.len() > 1 && pool.idle() > 0 {
                let left = done / u64::from(slots.start - first_slot) * slots.len() as u64;
                if left > MIN_WORK_TO_SHARE + RELOAD_FACTOR * load_work {
                    let middle = slots.start + slots.len() as u32 / 2;
                    self.give_away(middle..slots.end, pool);
                    slots.end = middle;
                }
            }
        }
        for (level, state) in self.levels.iter().zip(&self.states) {
            self.meter.context.note(Event::Bound(level.variable), state.bindings);
        }
        if total > 0 && self.enumerated == 0 {
            self.emitter.one(&self.codes, total.saturating_mul(self.cell.weight))
        } else {
            Ok(())
        }
    }

    /// Leaves some slots of the first level to another thread.
    fn give_away(&self, slots: Range<u32>, pool: &dyn Pool<'a>) {
        let (level, mut part) = (&self.levels[0], self.cell.clone());
        let span =
            Span { min: level.domain.code(slots.start), max: level.domain.code(slots.end - 1) };
        part.domains[level.variable.0].narrow(span);
        part.depth += 1;
        pool.offer(part, true);
    }

    /// Binds a level and goes on below it. In the enumerated levels this emits, with `weight` from
    /// the levels above; in the counted ones it returns the count.
    #[inline(always)]
    fn descend(&mut self, depth: usize, label: u32, weight: u64) -> Outcome<u64> {
        self.meter.spend(1)?;
        let own = self.bind(depth, label)?;
        if own == 0 {
            return Ok(0);
        }
        if depth + 1 < self.enumerated {
            return self.enumerate(depth + 1, weight.saturating_mul(own)).map(|()| 0);
        }
        let below = own.saturating_mul(self.count(depth + 1)?);
        if depth < self.enumerated && below > 0 {
            self.emitter.one(&self.codes, weight.saturating_mul(below))?;
        }
        Ok(below)
    }

    /// Gives a level a label, and narrows the tables to it. Returns how many matches the label
    /// itself stands for, which is 0 if a table or filter rules it out.
    #[inline(always)]
    fn bind(&mut self, depth: usize, label: u32) -> Outcome<u64> {
        let (level, state) = (&self.levels[depth], &mut self.states[depth]);
        let mut weight = state.weight(level, label);
        let mut follow =
            |links: &mut [Link<'_>], rows: Range<usize>, then: Then, positive: bool| match then {
                Then::Narrows(link) => {
                    let link = &mut links[link];
                    (link.start, link.rows) = (rows.start, &link.column[rows.clone()]);
                    !(positive && rows.is_empty())
                }
                _ if positive => {
                    weight = weight.saturating_mul(rows.len() as u64);
                    !rows.is_empty()
                }
                _ => rows.is_empty(),
            };
        for opening in &level.openings {
            let ends = &opening.offsets[label as usize..][..2];
            let rows = ends[0] as usize..ends[1] as usize;
            if !follow(&mut self.links, rows, opening.then, opening.positive) {
                return Ok(0);
            }
        }
        for &link in &level.lookups {
            let Link { rows, start, then, positive, .. } = self.links[link];
            let first = rows.partition_point(|&other| other < label);
            let len = rows[first..].partition_point(|&other| other == label);
            if !follow(&mut self.links, start + first..start + first + len, then, positive) {
                return Ok(0);
            }
        }
        if level.decoded {
            let code = state.code(level, label);
            self.codes[level.variable.0] = code;
            if level.holes.iter().any(|other| self.codes[other.0] == code) {
                return Ok(0);
            }
            for filter in &level.filters {
                if !filter.holds(self.cell.join.universe, &|variable| self.codes[variable.0])? {
                    return Ok(0);
                }
            }
        }
        state.label = label;
        state.bindings += 1;
        self.stamps[depth] = state.bindings;
        Ok(weight)
    }

    /// The labels that a level's comparisons with earlier levels leave, if it has any.
    #[inline(always)]
    fn range(&self, level: &Level<'_>) -> Option<Range<u64>> {
        let mut range = (!level.bounds.is_empty()).then_some(0..u64::MAX)?;
        for &(operator, other) in &level.bounds {
            let (less, present) = level.locate(self.codes[other.0]);
            let at_most = less + u64::from(present);
            let (start, end) = match operator {
                Operator::Less => (0, less),
                Operator::AtMost => (0, at_most),
                Operator::Greater => (at_most, u64::MAX),
                Operator::AtLeast => (less, u64::MAX),
                Operator::Equal | Operator::NotEqual => (less, at_most),
            };
            range = range.start.max(start)..range.end.min(end);
        }
        Some(range)
    }

    /// The slots that its comparisons leave to a level that no list constrains.
    #[inline(always)]
    fn slots(&self, level: &Level<'_>) -> Range<u32> {
        let range = self.range(level).unwrap_or(0..u64::MAX);
        let slot = |label: u64| label.min(level.domain.slots) as u32;
        slot(range.start)..slot(range.end)
    }

    /// Finds the candidates of a level, using `buffer` if they are not a table's list as it stands.
    #[inline(always)]
    fn candidates<'l>(&mut self, depth: usize, buffer: &'l mut [u32]) -> Outcome<Candidates<'l>>
    where
        't: 'l,
    {
        let level = &self.levels[depth];
        let Some(newest) = level.lists.last().map(|&link| &self.links[link]) else {
            return Ok(Candidates::Slots(self.slots(level)));
        };
        let range = self.range(level);
        let list = clip(newest.rows, &range);
        if level.lists.len() == 1 && newest.then == Then::Done {
            return Ok(Candidates::List(list));
        }
        let marks = &mut self.states[depth].marks;
        let (found, work) = match marks.prepare(level, &self.links, &self.stamps, list.len()) {
            Some(work) if marks.is_empty() => (0, work),
            Some(work) => (marks.keep(list, buffer), work + list.len()),
            None => {
                self.lists.clear();
                self.lists.extend(level.lists.iter().map(|&link| self.links[link].rows));
                candidates::search(&mut self.lists, &range, buffer)
            }
        };
        self.meter.spend(work as u64)?;
        Ok(Candidates::List(&buffer[..found]))
    }

    /// Runs `body` on the candidates of a level.
    #[inline(always)]
    fn with_candidates<T>(
        &mut self,
        depth: usize,
        body: impl FnOnce(&mut Self, Candidates<'_>) -> Outcome<T>,
    ) -> Outcome<T> {
        let buffer = std::mem::take(&mut self.states[depth].candidates);
        let candidates = self.candidates(depth, buffer)?;
        let outcome = body(self, candidates);
        self.states[depth].candidates = buffer;
        outcome
    }

    /// Emits the matches of the levels from `depth` on.
    fn enumerate(&mut self, depth: usize, weight: u64) -> Outcome {
        self.kernel.tuned(
            #[inline(always)]
            || {
                self.with_candidates(
                    depth,
                    #[inline(always)]
                    |search, candidates| {
                        let level = &search.levels[depth];
                        match candidates {
                            Candidates::List(list)
                                if level.is_end
                                    && level.holes.is_empty()
                                    && depth + 1 == search.enumerated =>
                            {
                                search.emit_list(depth, list, weight)
                            }
                            candidates => search.descend_all(depth, candidates, weight).map(drop),
                        }
                    },
                )
            },
        )
    }

    /// Emits one row for each label of the last enumerated level.
    #[inline(always)]
    fn emit_list(&mut self, depth: usize, labels: &[u32], weight: u64) -> Outcome {
        let below = if labels.is_empty() { 0 } else { self.count(depth + 1)? };
        if below == 0 {
            return Ok(());
        }
        let level = &self.levels[depth];
        let state = &mut self.states[depth];
        let weight = weight.saturating_mul(below);
        state.bindings += labels.len() as u64;
        let decoded = &mut self.decoded;
        for labels in labels.chunks(BLOCK_ROWS) {
            self.meter.spend(labels.len() as u64)?;
            decoded.clear();
            decoded.extend(labels.iter().map(|&label| state.code(level, label)));
            let varying = |variable| (variable == level.variable).then_some(&decoded[..]);
            self.emitter.many(labels.len(), &self.codes, varying, |row| {
                weight.saturating_mul(state.weight(level, labels[row]))
            })?;
        }
        Ok(())
    }

    /// Calls [`Search::descend`] on each candidate, and adds up the counts.
    #[inline(always)]
    fn descend_all(
        &mut self,
        depth: usize,
        candidates: Candidates<'_>,
        weight: u64,
    ) -> Outcome<u64> {
        let one_will_do = depth >= self.enumerated && !self.cell.join.weighted;
        let (slots, list) = match candidates {
            Candidates::Slots(slots) => (slots, &[][..]),
            Candidates::List(list) => (0..list.len() as u32, list),
        };
        let mut total = 0u64;
        for index in slots {
            let label = list.get(index as usize).copied().unwrap_or(index);
            total = total.saturating_add(self.descend(depth, label, weight)?);
            if one_will_do && total > 0 {
                break;
            }
        }
        Ok(total)
    }
}
