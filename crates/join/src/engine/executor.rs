//! The algorithm: which move to make on a cell.

use super::cell::Cell;
use super::emitter::Emitter;
use super::finish::{self, Room, Scratch};
use super::moves::forecast::forecast;
use super::moves::probe::Fit;
use super::moves::split::Cut;
use super::moves::{probe, split, stream};
use super::scan::{Scanner, View};
use super::scheduler::{self, Pool};
use super::{Join, MatchSink, agm, lockstep};
use crate::Strategy;
use crate::context::{Context, Event, Meter};
use crate::error::{Halt, Outcome};

/// A cell may spend this many times its AGM bound on scans before it must split. More lets probes
/// run on where splitting would be slower; less wastes less before a split that was needed.
const ALLOWANCE_FACTOR: f64 = 16.0;
/// Any cell may spend this much, so small cells never need their bound computed.
const MIN_ALLOWANCE: u64 = 1 << 21;
/// With fewer rows than this, a cell is done before another thread could start on half of it.
const MIN_ROWS_TO_SHARE: f64 = 50_000.0;
/// A lone atom that is expected to have fewer rows than this is a lookup.
const MAX_LOOKUP_ROWS: f64 = 20_000.0;
/// Under a limit, the first cell starts from at most this many rows, or 8 for each row wanted.
const FIRST_BATCH_ROWS: u64 = 1 << 12;

/// Passes the matches of `join` to `sink`.
pub fn run<'a>(context: &'a Context<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Outcome {
    context.check()?;
    scheduler::run(context, join, sink)
}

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
    Probe(probe::Probe),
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
        return if share() && cell.open().next().is_some() { Move::Split } else { Move::Stream };
    }
    let (room, unsplit) = (Room::new(cell, &roles, context.memory.scratch), vec![0; roles.len()]);
    let fits = |probing| forecast(cell, &roles, &room, &unsplit, probing).fits;
    let fit = if fits(false) {
        Fit::Now
    } else if fits(true) {
        Fit::AfterProbes
    } else {
        Fit::No
    };
    match probe::cheapest(cell, &roles, fit) {
        Some(probe) => Move::Probe(probe),
        None if fit != Fit::No && !share() => Move::Finish,
        None => Move::Split,
    }
}

impl<'a> Worker<'a> {
    pub fn new(meter: Meter<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Self {
        let context = meter.context;
        let scanner = Scanner::new(context.options.kernel, join);
        Self {
            meter,
            scanner,
            emitter: Emitter::new(context, join, sink),
            scratch: Scratch::new(&context.memory),
        }
    }

    /// Emits the matches of `cell`, but for those of the parts that it leaves to `pool`.
    pub fn run(&mut self, mut cell: Cell<'a>, pool: &dyn Pool<'a>) -> Outcome {
        let context = self.meter.context;
        loop {
            let split_on = match context.options.strategy {
                Strategy::Auto => self.solve(&mut cell, pool)?,
                Strategy::Lockstep => lockstep::solve(self, &mut cell)?,
            };
            let Some(cut) = split_on else { return self.emitter.flush() };
            context.note(Event::Split(cut.variable), 1);
            // Under a limit the first cells usually suffice, and a helper would only be in the way.
            let urgent = cell.join.enough.is_none() || self.meter.work() > 16 * FIRST_BATCH_ROWS;
            cut.apply(&mut cell, |part| pool.offer(part, urgent));
        }
    }

    /// Makes moves on `cell` until it is done, or returns how to split it.
    fn solve(&mut self, cell: &mut Cell<'a>, pool: &dyn Pool<'a>) -> Outcome<Option<Cut>> {
        let context = self.meter.context;
        context.note(Event::Cell(cell.depth), 1);
        self.meter.allow(u64::MAX);
        if !cell.settle()? || !self.survey(cell)? {
            return Ok(None);
        }
        let (allowance, mut batch_too_large) = (allowance(cell), self.is_too_large_to_start(cell));
        self.meter.allow(allowance);
        while cell.settle()? {
            if cell.open().next().is_none() {
                self.meter.allow(u64::MAX);
                batch_too_large = false;
            }
            let next = if batch_too_large {
                Move::Split
            } else {
                choose(context, cell, self.meter.allowance(), pool.idle())
            };
            let (outcome, short_of) = match &next {
                Move::Probe(probe) => (probe::run(self, cell, probe, pool.idle()), probe.target()),
                Move::Stream => (stream::run(self, cell).map(|()| false), None),
                Move::Finish => (finish::run(self, cell, pool).map(|()| false), None),
                Move::Split => (Err(Halt::Outgrown), None),
            };
            match outcome {
                Ok(true) => {}
                Ok(false) => break,
                Err(Halt::Outgrown) => {
                    return Ok(split::choose(
                        cell,
                        context.memory.scratch,
                        short_of.filter(|_| self.meter.allowance() > 0),
                    ));
                }
                Err(Halt::Hub(variable, code)) => {
                    return Ok(Some(Cut::around(cell, variable, code)));
                }
                Err(halt) => return Err(halt),
            }
        }
        Ok(None)
    }

    /// Sizes up each atom from the inner nodes, and shrinks the cell to where all have rows.
    /// Returns false if one has none.
    pub fn survey(&mut self, cell: &mut Cell<'a>) -> Outcome<bool> {
        self.meter.spend(16 * (cell.atoms.len() + cell.domains.len()) as u64)?;
        // A lookup has no choice to make, and a survey would be most of its cost.
        if let [only] = &cell.atoms[..]
            && cell.depth == 0
            && cell.expected(only) < MAX_LOOKUP_ROWS
        {
            cell.atoms[0].touched = only.touched.min(MAX_LOOKUP_ROWS as u64);
            return Ok(true);
        }
        for index in (0..cell.atoms.len()).rev() {
            let live = cell.atoms[index];
            let survey = self.scanner.survey(&mut self.meter, &View::new(cell, live.atom)?)?;
            if survey.touched == 0 {
                if live.atom.is_positive() {
                    return Ok(false);
                }
                cell.atoms.remove(index);
                continue;
            }
            let mut log_volume = 0.0;
            for &(variable, column) in &live.atom.variables {
                let domain = &mut cell.domains[variable.0];
                if live.atom.is_positive() {
                    domain.narrow(survey.hull[column]);
                }
                if domain.slots == 0 {
                    return Ok(false);
                }
                log_volume += (domain.span.len() as f64).log2();
            }
            let log_inside = survey.inside.log2();
            let log_density = match live.measured {
                true => live.log_density.min(log_inside - cell.log_volume(live.atom)),
                false => log_inside - log_volume,
            };
            cell.atoms[index] =
                super::cell::Live { touched: survey.touched, log_density, scanned: false, ..live };
        }
        Ok(true)
    }

    /// Whether, under a limit, even the smallest atom is more than should be read before some rows
    /// have come out. The batch grows with the work done, so a scarce answer costs little extra.
    fn is_too_large_to_start(&self, cell: &Cell<'_>) -> bool {
        let wanted = if cell.join.is_yes_or_no() { Some(1) } else { cell.join.enough };
        let Some(wanted) = wanted else { return false };
        let batch = FIRST_BATCH_ROWS.max(wanted.saturating_mul(8)).max(self.meter.work() / 2);
        let mut positive = cell.atoms.iter().filter(|live| live.atom.is_positive()).peekable();
        positive.peek().is_some() && positive.all(|live| cell.expected(live) > batch as f64)
    }
}

/// The work that scans of `cell` may take. Keeping it within the cell's AGM bound is what keeps
/// the whole join within its own.
fn allowance(cell: &Cell<'_>) -> u64 {
    let touched = |positive: bool| {
        let atoms = cell.atoms.iter().filter(|live| live.atom.is_positive() == positive);
        atoms.fold(0u64, |sum, live| sum.saturating_add(live.touched))
    };
    let bound = if touched(true) < MIN_ALLOWANCE / 4 { 0.0 } else { agm::cover_of(cell).bound };
    ((ALLOWANCE_FACTOR * (bound + touched(false) as f64)) as u64).saturating_add(MIN_ALLOWANCE)
}
