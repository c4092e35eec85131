//! The listed loops, which emit the matches. The first loop is run here even if it is counted,
//! since its labels are what other threads can take.

use quadrille_format::{Code, Span};
use quadrille_kernel::BLOCK_ROWS;

use super::binder::{Binder, Candidates};
use super::dense_accumulator::DenseAccumulator;
use super::tail::Tail;
use super::{count, unequal};
use crate::cell::Cell;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;

/// The least work left that is worth another thread's starting.
const MIN_WORK_TO_SHARE: u64 = 100_000;
/// That thread loads the cell again, so this many times the loading's work must be left as well.
const RELOAD_FACTOR: u64 = 8;
/// The work that must have been done before what is left can be judged by it.
const MIN_WORK_TO_JUDGE: u64 = 25_000;

/// A finish that took less work than this to load lists too few rows to repay a [`Tail`].
const MIN_WORK_FOR_TAIL: u64 = 512;

pub struct Enumerator<'s, 't, 'a> {
    binder: Binder<'s, 't, 'a>,
    emitter: &'s mut Emitter<'a>,
    queue: &'s dyn Queue<Cell<'a>>,
    accumulator: Option<DenseAccumulator>,
    tail: Option<Tail<'t>>,
    /// Whether all the matches of each row are found here, as long as the allowance lasts.
    is_whole: bool,
    /// The codes and the weights of some labels that are being emitted.
    decoded: Vec<Code>,
    weights: Vec<u64>,
}

impl<'s, 't, 'a> Enumerator<'s, 't, 'a> {
    pub fn new(
        binder: Binder<'s, 't, 'a>,
        emitter: &'s mut Emitter<'a>,
        queue: &'s dyn Queue<Cell<'a>>,
    ) -> Self {
        let (is_whole, decoded, weights) = (binder.cell.is_whole, Vec::new(), Vec::new());
        Self { binder, emitter, queue, accumulator: None, tail: None, is_whole, decoded, weights }
    }

    /// Emits every match. If that proves long beside the `load_work` that it took to start, some
    /// labels of the first loop go to idle threads.
    pub fn run(mut self, load_work: u64) -> Outcome {
        let Binder { cell, loops, listed, .. } = self.binder;
        self.accumulator = DenseAccumulator::new(
            cell,
            &loops[..listed],
            load_work,
            &self.binder.meter.context().memory,
        );
        self.tail = (self.accumulator.is_none() && load_work > MIN_WORK_FOR_TAIL)
            .then(|| Tail::new(&self.binder))
            .flatten();
        let is_shown = loops[..listed].iter().all(|level| cell.goal.kept[level.variable.0]);
        self.emitter.set_final(self.is_whole && is_shown && listed > 0)?;
        let Some(first) = loops.first() else {
            return self.emitter.one(&self.binder.codes, cell.weight);
        };
        // Even the first loop can be compared with a variable that is constant in the cell.
        let mut slots = self.binder.slots(first);
        let (first_slot, started) = (slots.start, self.binder.meter.work());
        let mut total = 0u64;
        if let Some(all) = unequal::count(&mut self.binder, 0)? {
            (total, slots) = (all, 0..0);
        }
        while let Some(slot) = slots.next() {
            let matches = count::with_label(&mut self.binder, 0, slot)?;
            if self.binder.meter.is_overdrawn() {
                self.leave(0, slot, Some(slots.end - 1));
                break;
            }
            if listed > 0 {
                self.go_on(0, cell.weight.saturating_mul(matches))?;
            } else {
                total = total.saturating_add(matches);
                if total > 0 && !cell.goal.weighted {
                    break;
                }
            }
            let done = self.binder.meter.work() - started;
            if done > MIN_WORK_TO_JUDGE && slots.len() > 1 && self.queue.idle() > 0 {
                let left = done / u64::from(slots.start - first_slot) * slots.len() as u64;
                if left > MIN_WORK_TO_SHARE + RELOAD_FACTOR * load_work {
                    let middle = slots.start + slots.len() as u32 / 2;
                    self.leave(0, middle, Some(slots.end - 1));
                    slots.end = middle;
                    self.is_whole &= cell.goal.kept[first.variable.0];
                }
            }
        }
        self.emit_merged()?;
        self.tail.as_mut().map_or(Ok(()), |tail| tail.flush(&mut self.binder, self.emitter))?;
        for (level, state) in loops.iter().zip(&self.binder.states) {
            cell.join.note(Event::Bound(level.variable), state.bindings);
        }
        if total > 0 {
            self.emitter.one(&self.binder.codes, total.saturating_mul(cell.weight))?;
        }
        Ok(())
    }

    /// Makes a new cell of the labels of a loop from `first` on, up to `last` if there is one,
    /// under the labels that the loops around it have now.
    #[cold]
    fn leave(&self, depth: usize, first: u32, last: Option<u32>) {
        let Binder { cell, loops, states, .. } = &self.binder;
        let code = |depth: usize, label: u32| match &loops[depth] {
            level if level.indexed => level.domain.code(label),
            _ => Code(label),
        };
        let max = last.map_or(Span::ALL.max, |last| code(depth, last));
        let mut part = cell.part(loops[depth].variable, Span { min: code(depth, first), max });
        for (outer, level) in loops[..depth].iter().enumerate() {
            part.domains[level.variable.0].narrow(Span::point(code(outer, states[outer].label)));
        }
        if self.binder.meter.is_overdrawn() {
            cell.join.note(Event::OverAllowance, 1);
        }
        self.queue.offer(part, true);
    }

    /// Emits the matches under the label that a loop has just been given.
    #[inline(always)]
    fn go_on(&mut self, depth: usize, weight: u64) -> Outcome {
        match &mut self.accumulator {
            _ if weight == 0 => Ok(()),
            _ if let Some(tail) = self.tail.as_mut().filter(|tail| tail.start == depth + 1) => {
                tail.add(&mut self.binder, self.emitter, weight)
            }
            Some(accumulator) if depth + 1 == accumulator.scope => {
                self.list(depth + 1, weight).and_then(|()| self.emit_merged())
            }
            _ if depth + 1 < self.binder.listed => self.list(depth + 1, weight),
            Some(accumulator) => {
                accumulator.add(&[self.binder.states[depth].label], |_| weight);
                Ok(())
            }
            None => self.emitter.one(&self.binder.codes, weight),
        }
    }

    /// Runs a listed loop, unless it has already given the rows that it would give now.
    fn list(&mut self, depth: usize, weight: u64) -> Outcome {
        self.binder.kernel.tuned(
            #[inline(always)]
            || {
                if let Some(entry) = self.binder.memo_entry(depth) {
                    if self.binder.recall(depth, entry).is_some() {
                        return Ok(());
                    }
                    self.binder.remember(depth, entry, 1);
                }
                let level = &self.binder.loops[depth];
                let is_plain = level.is_end && depth + 1 == self.binder.listed;
                let buffer = std::mem::take(&mut self.binder.states[depth].candidates);
                let outcome = match self.binder.candidates(depth, buffer)? {
                    Candidates::List(labels) if is_plain => self.emit_all(depth, labels, weight),
                    candidates => self.list_each(depth, candidates, weight),
                };
                self.binder.states[depth].candidates = buffer;
                outcome
            },
        )
    }

    #[inline(always)]
    fn list_each(&mut self, depth: usize, candidates: Candidates<'_>, weight: u64) -> Outcome {
        for label in candidates.labels() {
            let matches = count::with_label(&mut self.binder, depth, label)?;
            if self.binder.meter.is_overdrawn() {
                self.leave(depth, label, None);
                break;
            }
            self.go_on(depth, weight.saturating_mul(matches))?;
        }
        Ok(())
    }

    /// Emits one row for each label of the last listed loop, but for those that must be unequal.
    #[inline(always)]
    fn emit_all(&mut self, depth: usize, mut labels: &[u32], weight: u64) -> Outcome {
        let level = &self.binder.loops[depth];
        while !level.unequal.is_empty()
            && let Some(place) = self
                .binder
                .unequal_labels(level)
                .filter_map(|label| labels.binary_search(&label).ok())
                .min()
        {
            self.emit_each(depth, &labels[..place], weight)?;
            labels = &labels[place + 1..];
        }
        self.emit_each(depth, labels, weight)
    }

    #[inline(always)]
    fn emit_each(&mut self, depth: usize, labels: &[u32], weight: u64) -> Outcome {
        let Binder { loops, links, states, stamps, codes, meter, .. } = &mut self.binder;
        let (level, state, decoded) = (&loops[depth], &mut states[depth], &mut self.decoded);
        state.bindings += labels.len() as u64;
        if let Some(accumulator) = &mut self.accumulator {
            match level.has_weights() {
                true => accumulator
                    .add(labels, |label| weight.saturating_mul(state.weight(level, links, label))),
                false => accumulator.add(labels, |_| weight),
            }
            return meter.spend(labels.len() as u64);
        }
        for labels in labels.chunks(BLOCK_ROWS) {
            meter.spend(labels.len() as u64)?;
            state.decode(level, labels, decoded);
            state.weights(level, links, stamps, labels, &mut self.weights);
            let varying = |variable| (variable == level.variable).then_some(&decoded[..]);
            self.emitter.many(labels.len(), codes, varying, weight, &self.weights)?;
        }
        Ok(())
    }

    /// Emits what the accumulator holds, if there is one.
    #[inline(never)]
    fn emit_merged(&mut self) -> Outcome {
        let Self { accumulator: Some(accumulator), binder, emitter, decoded, weights, .. } = self
        else {
            return Ok(());
        };
        let (level, state) = (&binder.loops[binder.listed - 1], &binder.states[binder.listed - 1]);
        emitter.set_final(self.is_whole && !binder.meter.is_overdrawn())?;
        while let labels @ [_, ..] = accumulator.take(BLOCK_ROWS, weights) {
            state.decode(level, labels, decoded);
            let varying = |variable| (variable == level.variable).then_some(&decoded[..]);
            emitter.many(labels.len(), &binder.codes, varying, 1, weights)?;
        }
        Ok(())
    }
}
