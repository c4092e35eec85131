//! Running the steps of a program, backtracking.

use std::ops::ControlFlow;

use quadrille_format::{Code, Span};
use quadrille_reader::Cursor;

use super::program::{Bit, Program, Step};
use crate::cell::Cell;
use crate::domain::Domain;
use crate::moves::worker::Worker;
use crate::plan::choose::Happened;
use crate::runtime::crew::Queue;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::trace::Event;
use crate::scan::{Ending, Scan, Selection};

/// Emits the matches of `cell`.
pub fn run<'a>(
    worker: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    cell: &Cell<'a>,
    _queue: &dyn Queue<Cell<'a>>,
) -> Outcome<Happened> {
    let (program, kernel) = (Program::new(cell), worker.meter.context().kernel);
    let cursors = program.atoms.iter().map(|atom| Cursor::new(kernel, atom.trie, program.width));
    let mut walk = Walk {
        cursors: cursors.collect::<Result<_, _>>()?,
        codes: vec![Code(0); program.variables],
        cells: vec![0; program.levels.len() + 1],
        point: cell.clone(),
        cell,
    };
    let outcome = walk.run(worker, emitter, &program);
    worker.meter.nodes += walk.cursors.iter().map(Cursor::visited).sum::<u64>();
    for (bits, &cells) in walk.cells.iter().enumerate() {
        let last = bits.checked_sub(1).map(|last| program.levels[last]);
        cell.join.note(Event::Prefix(bits, last.map(|bit| (bit.variable, bit.index))), cells);
    }
    outcome.map(|()| Happened::Done)
}

struct Walk<'w, 'a> {
    cell: &'w Cell<'a>,
    cursors: Vec<Cursor<'a>>,
    /// The bits fixed so far of each variable, wildcards included. Lower bits are stale.
    codes: Vec<Code>,
    /// The cells visited at each level of the recursion tree.
    cells: Vec<u64>,
    /// The cell of the match at hand, in which negated atoms are looked up.
    point: Cell<'a>,
}

/// The codes that start with the bits of `code` above the lowest `free` ones.
fn prefix(Code(code): Code, free: u32) -> Span {
    let low = u32::MAX.unbounded_shr(32 - free);
    Span { min: Code(code & !low), max: Code(code | low) }
}

impl<'a> Walk<'_, 'a> {
    fn run(
        &mut self,
        worker: &mut Worker<'a>,
        emitter: &mut Emitter<'a>,
        program: &Program<'a>,
    ) -> Outcome {
        // For each step taken, whether it can still be retaken with a 1.
        let mut taken: Vec<bool> = Vec::with_capacity(program.steps.len());
        loop {
            worker.meter.spend(1)?;
            let forward = match program.steps.get(taken.len()) {
                Some(step) => self.take(worker, step)?,
                None => emitter.one(&self.codes, self.weight()).map(|()| None)?,
            };
            if let Some(has_one) = forward {
                taken.push(has_one);
                continue;
            }
            loop {
                let Some(has_one) = taken.pop() else { return Ok(()) };
                let step = &program.steps[taken.len()];
                for &cursor in step.cursors() {
                    self.cursors[cursor].ascend();
                }
                if let (true, Step::Expand { bit, cursors }) = (has_one, step) {
                    self.fix(*bit, cursors, true)?;
                    taken.push(false);
                    break;
                }
            }
        }
    }

    /// Takes a step, if it can be taken. Returns whether it can be taken another way too.
    #[inline(always)]
    fn take(&mut self, worker: &mut Worker<'a>, step: &Step<'a>) -> Outcome<Option<bool>> {
        let passes = match step {
            Step::Expand { bit, cursors } => {
                let children = cursors.iter().map(|&cursor| self.cursors[cursor].children());
                let [zero, one] =
                    children.fold([true; 2], |all, own| [all[0] & own[0], all[1] & own[1]]);
                let [zero, one] =
                    [zero && self.is_inside(*bit, false), one && self.is_inside(*bit, true)];
                if !(zero || one) {
                    return Ok(None);
                }
                self.fix(*bit, cursors, !zero)?;
                return Ok(Some(zero && one));
            }
            Step::Follow { cursor, bit } => {
                self.cursors[*cursor].descend(self.codes[bit.variable.0].0 >> bit.index & 1 == 1)?
            }
            Step::Constant { cursor, value } => self.cursors[*cursor].descend(*value)?,
            Step::Prune { filter, free } => {
                let free = |variable| {
                    free.iter().find(|(known, _)| *known == variable).map_or(0, |&(_, free)| free)
                };
                filter.decide(&|variable| prefix(self.codes[variable.0], free(variable)))
                    != Some(false)
            }
            Step::Test(filter) => filter.holds(&|variable| self.codes[variable.0])?,
            Step::Exclude(atom) => {
                self.point.filters.clear();
                for (variable, _) in &atom.variables {
                    self.point.domains[variable.0] = Domain::point(self.codes[variable.0]);
                }
                let selection = Selection::new(&self.point, atom);
                let scan = Scan { may_abandon: false, ..Scan::new(&selection, &[]) };
                worker.scanner.scan(&mut worker.meter, scan, |_| Ok(ControlFlow::Break(())))?
                    == Ending::Complete
            }
            Step::Reach(level) => {
                self.cells[*level] += 1;
                true
            }
        };
        Ok(passes.then_some(false))
    }

    fn with_bit(&self, bit: Bit, value: bool) -> Code {
        Code(self.codes[bit.variable.0].0 & !(1 << bit.index) | u32::from(value) << bit.index)
    }

    fn weight(&self) -> u64 {
        let count =
            |(domain, &code): (&Domain, _)| Some(domain.counts()?[domain.find(code).0 as usize]);
        let counts = self.cell.domains.iter().zip(&self.codes).filter_map(count);
        counts.fold(self.cell.weight, u64::saturating_mul)
    }

    /// Whether the variable's span has a code that continues with `value`.
    fn is_inside(&self, bit: Bit, value: bool) -> bool {
        let domain = self.cell.domains.get(bit.variable.0);
        domain.is_none_or(|domain| domain.meets(prefix(self.with_bit(bit, value), bit.index)))
    }

    fn fix(&mut self, bit: Bit, cursors: &[usize], value: bool) -> Outcome {
        self.codes[bit.variable.0] = self.with_bit(bit, value);
        for &cursor in cursors {
            self.cursors[cursor].descend(value)?;
        }
        Ok(())
    }
}
