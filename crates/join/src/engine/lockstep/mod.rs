//! Radix Triejoin as its paper gives it: splitting alone, one bit at a time, on cursors.
//!
//! `expansion` orders the bits, `program` turns that order into steps for the atoms' cursors, and
//! this module runs the steps, backtracking.

pub mod expansion;
pub mod program;

use quadrille_format::Span;
use quadrille_reader::Cursor;

use self::program::{Bit, Program, Step};
use super::cell::Cell;
use super::domain::Domain;
use super::executor::Worker;
use super::moves::{shrink, split};
use super::scan::View;
use crate::error::Outcome;
use crate::trace::Event;

/// Cells are split until each thread can expect this many, since their costs differ widely.
const CELLS_PER_THREAD: usize = 32;
/// A join of fewer rows than this is left to one thread.
const MIN_ROWS_TO_SHARE: u64 = 1 << 11;

/// Emits the matches of `cell`, or returns how to split it for other threads' sake.
pub fn solve<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>) -> Outcome<Option<split::Cut>> {
    let context = worker.meter.context;
    // Each part would count the levels above it again, so a traced join stays whole.
    let shares = context.memory.threads > 1 && context.trace.is_none();
    let large =
        cell.atoms.iter().any(|live| live.touched > MIN_ROWS_TO_SHARE) && cell.atoms.len() > 1;
    if !cell.settle()? {
        return Ok(None);
    }
    if shares && large && 1 << cell.depth < CELLS_PER_THREAD * context.memory.threads {
        if !shrink::run(worker, cell)? {
            return Ok(None);
        }
        if let Some(cut) = split::choose(cell, context.memory.scratch, None) {
            return Ok(Some(cut));
        }
    }
    let program = Program::new(cell, &context.options.variable_order);
    let cursors = program
        .atoms
        .iter()
        .map(|atom| Cursor::new(context.options.kernel, atom.trie, program.width));
    let mut walk = Walk {
        cursors: cursors.collect::<Result<_, _>>()?,
        codes: vec![0; program.variables],
        cells: vec![0; program.levels.len() + 1],
        point: cell.clone(),
        cell,
    };
    let outcome = walk.run(worker, &program);
    worker.meter.nodes += walk.cursors.iter().map(Cursor::visited).sum::<u64>();
    for (level, &cells) in walk.cells.iter().enumerate() {
        context.note(Event::Level(level), cells);
    }
    outcome.map(|()| None)
}

struct Walk<'w, 'a> {
    cell: &'w Cell<'a>,
    cursors: Vec<Cursor<'a>>,
    /// The bits fixed so far of each variable, wildcards included. Lower bits are stale.
    codes: Vec<u32>,
    /// The cells visited at each level of the recursion tree.
    cells: Vec<u64>,
    /// The cell of the match at hand, in which negated atoms are looked up.
    point: Cell<'a>,
}

/// The codes that start with the bits of `code` above the lowest `free` ones.
fn prefix(code: u32, free: u32) -> Span {
    let low = u32::MAX.unbounded_shr(32 - free);
    Span { min: code & !low, max: code | low }
}

impl<'a> Walk<'_, 'a> {
    fn run(&mut self, worker: &mut Worker<'a>, program: &Program<'a>) -> Outcome {
        // For each step taken, whether it can still be retaken with a 1.
        let mut taken: Vec<bool> = Vec::with_capacity(program.steps.len());
        loop {
            worker.meter.spend(1)?;
            let forward = match program.steps.get(taken.len()) {
                Some(step) => self.take(worker, step)?,
                None => worker.emitter.one(&self.codes, 1).map(|()| None)?,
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
                self.cursors[*cursor].descend(self.codes[bit.variable.0] >> bit.index & 1 == 1)?
            }
            Step::Constant { cursor, value } => self.cursors[*cursor].descend(*value)?,
            Step::Prune { filter, free } => {
                let free = |variable| {
                    free.iter().find(|(known, _)| *known == variable).map_or(0, |&(_, free)| free)
                };
                filter.decide(&|variable| prefix(self.codes[variable.0], free(variable)))
                    != Some(false)
            }
            Step::Test(filter) => {
                filter.holds(self.cell.join.universe, &|variable| self.codes[variable.0])?
            }
            Step::Exclude(atom) => {
                self.point.filters.clear();
                for (variable, _) in &atom.variables {
                    self.point.domains[variable.0] =
                        Domain::new(Span::point(self.codes[variable.0]), None);
                }
                !worker.scanner.finds_any(&mut worker.meter, &View::new(&self.point, atom)?)?
            }
            Step::Reach(level) => {
                self.cells[*level] += 1;
                true
            }
        };
        Ok(passes.then_some(false))
    }

    fn with_bit(&self, bit: Bit, value: bool) -> u32 {
        self.codes[bit.variable.0] & !(1 << bit.index) | u32::from(value) << bit.index
    }

    /// Whether the variable's span has a code that continues with `value`.
    fn is_inside(&self, bit: Bit, value: bool) -> bool {
        let domain = self.cell.domains.get(bit.variable.0);
        domain.is_none_or(|domain| {
            !domain.span.meet(prefix(self.with_bit(bit, value), bit.index)).is_empty()
        })
    }

    fn fix(&mut self, bit: Bit, cursors: &[usize], value: bool) -> Outcome {
        self.codes[bit.variable.0] = self.with_bit(bit, value);
        for &cursor in cursors {
            self.cursors[cursor].descend(value)?;
        }
        Ok(())
    }
}
