//! The listed loops, which emit the matches. The first loop is run here even if it is counted,
//! since its labels are what other threads can take.

use quadrille_format::{Code, Span};
use quadrille_kernel::BLOCK_ROWS;

use super::binder::{Binder, Candidates};
use super::count;
use crate::cell::Cell;
use crate::runtime::crew::Queue;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::trace::Event;

/// The least work left that is worth another thread's starting.
const MIN_WORK_TO_SHARE: u64 = 100_000;
/// That thread loads the cell again, so this many times the loading's work must be left as well.
const RELOAD_FACTOR: u64 = 8;
/// The work that must have been done before what is left can be judged by it.
const MIN_WORK_TO_JUDGE: u64 = 25_000;

pub struct Lister<'s, 't, 'a> {
    binder: Binder<'s, 't, 'a>,
    emitter: &'s mut Emitter<'a>,
    queue: &'s dyn Queue<Cell<'a>>,
    /// The codes of some labels that are being emitted.
    decoded: Vec<Code>,
}

impl<'s, 't, 'a> Lister<'s, 't, 'a> {
    pub fn new(
        binder: Binder<'s, 't, 'a>,
        emitter: &'s mut Emitter<'a>,
        queue: &'s dyn Queue<Cell<'a>>,
    ) -> Self {
        Self { binder, emitter, queue, decoded: Vec::new() }
    }

    /// Emits every match. If that proves long beside the `load_work` that it took to start, some
    /// labels of the first loop go to idle threads.
    pub fn run(mut self, load_work: u64) -> Outcome {
        let Binder { cell, loops, listed, .. } = self.binder;
        let Some(first) = loops.first() else {
            return self.emitter.one(&self.binder.codes, cell.weight);
        };
        // Even the first loop can be compared with a variable that is constant in the cell.
        let mut slots = self.binder.slots(first);
        let (first_slot, started) = (slots.start, self.binder.meter.work());
        let mut total = 0u64;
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
                }
            }
        }
        for (own, state) in loops.iter().zip(&self.binder.states) {
            cell.join.note(Event::Bound(own.variable), state.bindings);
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
            own if own.indexed => own.domain.code(label),
            _ => Code(label),
        };
        let max = last.map_or(Span::ALL.max, |last| code(depth, last));
        let mut part = cell.part(loops[depth].variable, Span { min: code(depth, first), max });
        for (outer, own) in loops[..depth].iter().enumerate() {
            part.domains[own.variable.0].narrow(Span::point(code(outer, states[outer].label)));
        }
        if self.binder.meter.is_overdrawn() {
            cell.join.note(Event::OverAllowance, 1);
        }
        self.queue.offer(part, true);
    }

    /// Emits the matches under the label that a loop has just been given.
    #[inline(always)]
    fn go_on(&mut self, depth: usize, weight: u64) -> Outcome {
        match weight {
            0 => Ok(()),
            _ if depth + 1 < self.binder.listed => self.list(depth + 1, weight),
            _ => self.emitter.one(&self.binder.codes, weight),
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
                let own = &self.binder.loops[depth];
                let is_plain =
                    own.is_end && own.unequal.is_empty() && depth + 1 == self.binder.listed;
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

    /// Emits one row for each label of the last listed loop.
    #[inline(always)]
    fn emit_all(&mut self, depth: usize, labels: &[u32], weight: u64) -> Outcome {
        let Binder { loops, states, codes, meter, .. } = &mut self.binder;
        let (own, state, decoded) = (&loops[depth], &mut states[depth], &mut self.decoded);
        state.bindings += labels.len() as u64;
        for labels in labels.chunks(BLOCK_ROWS) {
            meter.spend(labels.len() as u64)?;
            decoded.clear();
            decoded.extend(labels.iter().map(|&label| state.code(own, label)));
            let varying = |variable| (variable == own.variable).then_some(&decoded[..]);
            let weight = |row: usize| weight.saturating_mul(state.weight(own, labels[row]));
            self.emitter.many(labels.len(), codes, varying, weight)?;
        }
        Ok(())
    }
}
