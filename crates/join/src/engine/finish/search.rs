//! The nested loops of a finish: for each candidate of a level, bind it and go on to the next.
//!
//! Levels up to the last output variable are enumerated. The rest are counted, which multiplies
//! where levels are independent, and remembers counts that will be asked for again.

use std::ops::Range;

use quadrille_format::Span;
use quadrille_kernel::{BLOCK_ROWS, Kernel};
use quadrille_query::Operator;
use zerocopy::IntoBytes;

use super::candidates::{self, Marks, clip};
use super::levels::{Level, Link, MEMO_WORDS, Plan, Then};
use crate::context::{Event, Meter};
use crate::engine::cell::Cell;
use crate::engine::emitter::Emitter;
use crate::engine::scheduler::Pool;
use crate::error::Outcome;

/// The least work left that is worth another thread's starting and loading the cell again.
const MIN_WORK_TO_SHARE: u64 = 100_000;

/// What changes at one level as the search runs.
struct State<'t> {
    /// The code of each slot, if slots are places in a key set.
    codes: &'t [u32],
    counts: Option<&'t [u64]>,
    candidates: &'t mut [u32],
    marks: Marks<'t>,
    memo: &'t mut [[u32; MEMO_WORDS]],
    label: u32,
    bindings: u64,
}

/// The values that a level can take, given the earlier ones.
enum Candidates<'l> {
    /// Every slot in a range: no list constrains the level.
    Slots(Range<u32>),
    List(&'l [u32]),
}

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

impl<'t> State<'t> {
    /// Takes the level's part of the scratch off the front of `words`.
    fn new(level: &Level<'t>, links: &[Link<'_>], words: &mut &'t mut [u32]) -> Self {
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

    #[inline(always)]
    fn code(&self, level: &Level<'_>, label: u32) -> u32 {
        match self.codes.get(label as usize) {
            Some(&code) => code,
            None if level.indexed => level.domain.span.min + label,
            None => label,
        }
    }

    /// How many matches the atoms folded into the variable have for this label.
    #[inline(always)]
    fn weight(&self, level: &Level<'_>, label: u32) -> u64 {
        self.counts.map_or(1, |counts| {
            counts[if level.indexed { label } else { level.domain.find(label).0 } as usize]
        })
    }
}

/// How many labels of `level` stand for codes less than `code`, and whether one stands for it.
#[inline(always)]
fn locate(level: &Level<'_>, code: u32) -> (u64, bool) {
    match level.domain {
        _ if !level.indexed => (code.into(), true),
        domain if code < domain.span.min => (0, false),
        domain if code > domain.span.max => (domain.slots, false),
        domain => {
            let (slot, present) = domain.find(code);
            (slot.into(), present)
        }
    }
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
        let (mut slots, started, mut total) =
            (0..first.domain.slots as u32, self.meter.work(), 0u64);
        while let Some(slot) = slots.next() {
            total = total.saturating_add(self.descend(0, slot, self.cell.weight)?);
            if total > 0 && self.enumerated == 0 && !self.cell.join.weighted {
                break;
            }
            let done = self.meter.work() - started;
            if done > MIN_WORK_TO_SHARE / 4 && slots.len() > 1 && pool.idle() > 0 {
                let left = done / (u64::from(slot) + 1) * slots.len() as u64;
                if left > MIN_WORK_TO_SHARE + 8 * load_work {
                    slots.end =
                        self.give_away(slots.start + slots.len() as u32 / 2..slots.end, pool);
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

    /// Leaves some slots of the first level to another thread, and returns where they start.
    fn give_away(&self, slots: Range<u32>, pool: &dyn Pool<'a>) -> u32 {
        let (level, mut part) = (&self.levels[0], self.cell.clone());
        let span =
            Span { min: level.domain.code(slots.start), max: level.domain.code(slots.end - 1) };
        part.domains[level.variable.0].narrow(span);
        part.depth += 1;
        pool.offer(part, true);
        slots.start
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
            if !follow(
                &mut self.links,
                ends[0] as usize..ends[1] as usize,
                opening.then,
                opening.positive,
            ) {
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
            let (less, present) = locate(level, self.codes[other.0]);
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

    /// Finds the candidates of a level, using `buffer` if they are not a table's list as it stands.
    #[inline(always)]
    fn candidates<'l>(&mut self, depth: usize, buffer: &'l mut [u32]) -> Outcome<Candidates<'l>>
    where
        't: 'l,
    {
        let level = &self.levels[depth];
        let range = self.range(level);
        let Some(newest) = level.lists.last().map(|&link| &self.links[link]) else {
            let (range, slots) = (range.unwrap_or(0..u64::MAX), level.domain.slots);
            return Ok(Candidates::Slots(
                range.start.min(slots) as u32..range.end.min(slots) as u32,
            ));
        };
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
        let (level, state, weight) =
            (&self.levels[depth], &mut self.states[depth], weight.saturating_mul(below));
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

    /// The matches of the levels from `depth` on; if only their existence matters, some or none.
    #[inline(always)]
    fn count(&mut self, depth: usize) -> Outcome<u64> {
        let Some(level) = self.levels.get(depth) else { return Ok(1) };
        let Some(memo) = level.memo else { return self.count_afresh(depth) };
        let entry = memo.key.map_or(0, |key| self.states[key].label as usize);
        let stamp = memo.scope.map_or(1, |scope| self.stamps[scope]);
        let [known_stamp, known_count]: [u64; 2] =
            zerocopy::transmute!(self.states[depth].memo[entry]);
        if known_stamp == stamp {
            return Ok(known_count);
        }
        let count = self.count_afresh(depth)?;
        self.states[depth].memo[entry] = zerocopy::transmute!([stamp, count]);
        Ok(count)
    }

    #[inline(always)]
    fn count_afresh(&mut self, depth: usize) -> Outcome<u64> {
        // The innermost loop of most cyclic counts: the last level, against marks.
        let (level, state) = (&self.levels[depth], &mut self.states[depth]);
        if level.counts_marks() && depth + 1 == self.levels.len() {
            let list = self.links[level.lists[level.lists.len() - 1]].rows;
            if let Some(work) = state.marks.prepare(level, &self.links, &self.stamps, list.len()) {
                self.meter.spend((work + list.len()) as u64)?;
                return Ok(state.marks.count(list) as u64);
            }
        }
        self.count_by_candidates(depth)
    }

    fn count_by_candidates(&mut self, depth: usize) -> Outcome<u64> {
        self.kernel.tuned(
            #[inline(always)]
            || {
                self.with_candidates(
                    depth,
                    #[inline(always)]
                    |search, candidates| match candidates {
                        Candidates::List(list) if search.levels[depth].is_end => {
                            match search.weigh(depth, list)? {
                                0 => Ok(0),
                                own => Ok(own.saturating_mul(search.count(depth + 1)?)),
                            }
                        }
                        Candidates::List(list) if search.levels[depth].only_picks_list => {
                            search.count_last_two(depth, list)
                        }
                        candidates => search.descend_all(depth, candidates, 1),
                    },
                )
            },
        )
    }

    /// The innermost loop of triangles and cliques: each label picks a list, whose marks are counted.
    #[inline(always)]
    fn count_last_two(&mut self, depth: usize, labels: &[u32]) -> Outcome<u64> {
        let (offsets, last) = (self.levels[depth].openings[0].offsets, &self.levels[depth + 1]);
        let (column, marks) = (
            self.links[last.lists[last.lists.len() - 1]].column,
            &mut self.states[depth + 1].marks,
        );
        let Some(mut work) = marks.update(last, &self.links, &self.stamps, labels.len()) else {
            return self.descend_all(depth, Candidates::List(labels), 1);
        };
        let (mut total, longest) = (0, marks.longest_to_read());
        for &label in labels {
            let list =
                &column[offsets[label as usize] as usize..offsets[label as usize + 1] as usize];
            let (count, read) = if list.len() <= longest {
                (marks.count(list), list.len())
            } else {
                marks.count_by_search(list)
            };
            (total, work) = (total + count, work + 1 + read);
        }
        self.states[depth].bindings += labels.len() as u64;
        self.meter.spend(work as u64).map(|()| total as u64)
    }

    /// The matches that the labels of a level stand for, without binding them.
    #[inline(always)]
    fn weigh(&mut self, depth: usize, labels: &[u32]) -> Outcome<u64> {
        let (level, state) = (&self.levels[depth], &self.states[depth]);
        let is_hole = |label: u32| {
            level.holes.iter().any(|other| self.codes[other.0] == state.code(level, label))
        };
        if state.counts.is_some() {
            let weights = labels
                .iter()
                .filter(|&&label| !is_hole(label))
                .map(|&label| state.weight(level, label));
            let total = weights.fold(0, u64::saturating_add);
            return self.meter.spend(labels.len() as u64).map(|()| total);
        }
        let removes = |&(index, hole): &(usize, &quadrille_query::Variable)| {
            let code = self.codes[hole.0];
            let (label, present) = locate(level, code);
            present
                && level.holes[..index].iter().all(|other| self.codes[other.0] != code)
                && labels.binary_search(&(label as u32)).is_ok()
        };
        Ok(labels.len().saturating_sub(level.holes.iter().enumerate().filter(removes).count())
            as u64)
    }
}
