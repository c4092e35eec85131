//! The algorithm: which move to make on a cell.

use super::cell::Cell;
use super::emitter::Emitter;
use super::finish::{self, Scratch};
use super::moves::forecast::Fit;
use super::moves::probe::{self, Probe};
use super::moves::split::{self, Cut};
use super::moves::{shrink, stream};
use super::scan::Scanner;
use super::scheduler::Pool;
use super::{Join, MatchSink, agm, lockstep};
use crate::Strategy;
use crate::context::Context;
use crate::error::{Halt, Outcome};
use crate::meter::Meter;
use crate::trace::Event;

/// A cell may spend this many times its AGM bound on scans before it must split. More lets probes
/// run on where splitting would be slower; less wastes less before a split that was needed.
const ALLOWANCE_FACTOR: f64 = 16.0;
/// Any cell may spend this much, so small cells never need their bound computed.
const MIN_ALLOWANCE: u64 = 1 << 21;
/// With fewer rows than this, a cell is done before another thread could start on half of it.
const MIN_ROWS_TO_SHARE: f64 = 50_000.0;
/// Under a limit, the first cell starts from this many rows at most: early rows against more cells.
const FIRST_CELL_ROWS: u64 = 1 << 12;
/// Or from this many for each row wanted, if that is more.
const FIRST_CELL_ROWS_PER_WANTED: u64 = 8;
/// Under a limit the first cells usually suffice, so helpers start only after this much work.
const LIMITED_WORK_ALONE: u64 = 1 << 16;

/// One thread's tools.
pub struct Worker<'a> {
    pub meter: Meter<'a>,
    pub scanner: Scanner<'a>,
    pub emitter: Emitter<'a>,
    pub scratch: Scratch<'a>,
}

/// What is to be done with a cell next.
#[derive(Debug)]
pub enum Move {
    Probe(Probe),
    /// Emit the rows of its only atom as they are scanned.
    Stream,
    Finish,
    Split,
}

/// Chooses the move for a settled cell, with `idle` threads waiting for work.
pub fn choose(context: &Context<'_>, cell: &Cell<'_>, allowance: u64, idle: usize) -> Move {
    let roles = cell.roles();
    let rows = || cell.atoms.iter().map(|live| cell.expected(live)).sum::<f64>();
    let share = || idle > 0 && cell.join.enough.is_none() && rows() > MIN_ROWS_TO_SHARE;
    if stream::applies(cell, &roles) && cell.atoms[0].touched <= allowance {
        return if share() && !cell.is_point() { Move::Split } else { Move::Stream };
    }
    let fit = Fit::of(cell, &roles, context.memory.scratch);
    match probe::cheapest(cell, &roles, fit) {
        Some(probe) => Move::Probe(probe),
        None if fit != Fit::No && !share() => Move::Finish,
        None => Move::Split,
    }
}

impl<'a> Worker<'a> {
    pub fn new(meter: Meter<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Self {
        let context = meter.context;
        Self {
            meter,
            scanner: Scanner::new(context.options.kernel, join),
            emitter: Emitter::new(context, join, sink),
            scratch: Scratch::new(&context.memory),
        }
    }

    /// Emits the matches of `cell`, but for those of the parts that it leaves to `pool`.
    pub fn run(&mut self, mut cell: Cell<'a>, pool: &dyn Pool<'a>) -> Outcome {
        let context = self.meter.context;
        loop {
            let cut = match context.options.strategy {
                Strategy::Auto => self.solve(&mut cell, pool)?,
                Strategy::Lockstep => lockstep::solve(self, &mut cell)?,
            };
            let Some(cut) = cut else { return self.emitter.flush() };
            context.note(Event::Split(cut.variable), 1);
            let urgent = cell.join.enough.is_none() || self.meter.work() > LIMITED_WORK_ALONE;
            cut.apply(&mut cell, |part| pool.offer(part, urgent));
        }
    }

    /// Makes moves on `cell` until it is done, or returns how to split it.
    fn solve(&mut self, cell: &mut Cell<'a>, pool: &dyn Pool<'a>) -> Outcome<Option<Cut>> {
        let context = self.meter.context;
        let split = |cell: &Cell<'_>, on| Ok(split::choose(cell, context.memory.scratch, on));
        context.note(Event::Cell(cell.depth), 1);
        self.meter.allow_all();
        if !cell.settle()? || !shrink::run(self, cell)? {
            return Ok(None);
        }
        self.meter.allow(allowance(cell));
        let too_large = self.is_too_large_to_start(cell);
        while cell.settle()? {
            if cell.is_point() {
                self.meter.allow_all();
            } else if too_large {
                return split(cell, None);
            }
            let next = choose(context, cell, self.meter.allowance(), pool.idle());
            let more_to_do = match &next {
                Move::Probe(probe) => probe::run(self, cell, probe, pool.idle()),
                Move::Stream => stream::run(self, cell).map(|()| false),
                Move::Finish => finish::run(self, cell, pool).map(|()| false),
                Move::Split => return split(cell, None),
            };
            match (more_to_do, next) {
                (Ok(true), _) => {}
                (Ok(false), _) => break,
                // With allowance left, it was the new key set that did not fit.
                (Err(Halt::Outgrown), Move::Probe(probe)) if self.meter.allowance() > 0 => {
                    return split(cell, probe.target());
                }
                (Err(Halt::Outgrown), _) => return split(cell, None),
                (Err(Halt::Hub(variable, code)), _) => {
                    return Ok(Some(Cut::around(cell, variable, code)));
                }
                (Err(halt), _) => return Err(halt),
            }
        }
        Ok(None)
    }

    /// Whether, under a limit, even the smallest atom is more than should be read before some rows
    /// have come out. The measure grows with the work done, so a scarce answer costs little extra.
    fn is_too_large_to_start(&self, cell: &Cell<'_>) -> bool {
        let wanted = if cell.join.is_yes_or_no() { Some(1) } else { cell.join.enough };
        let Some(wanted) = wanted else { return false };
        let first = FIRST_CELL_ROWS.max(wanted.saturating_mul(FIRST_CELL_ROWS_PER_WANTED));
        let smallest = cell.positive().map(|live| cell.expected(live)).reduce(f64::min);
        smallest.is_some_and(|rows| rows > first.max(self.meter.work() / 2) as f64)
    }
}

/// The work that scans of `cell` may take. Keeping it within the cell's AGM bound is what keeps
/// the whole join within its own.
fn allowance(cell: &Cell<'_>) -> u64 {
    let touched = |positive: bool| {
        let atoms = cell.atoms.iter().filter(|live| live.atom.is_positive() == positive);
        atoms.fold(0u64, |sum, live| sum.saturating_add(live.touched))
    };
    // The least allowance already covers several scans of a small cell.
    let bound = if touched(true) < MIN_ALLOWANCE / 4 { 0.0 } else { agm::cover_of(cell).bound };
    ((ALLOWANCE_FACTOR * (bound + touched(false) as f64)) as u64).saturating_add(MIN_ALLOWANCE)
}
