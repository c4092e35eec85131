//! Which move to make on a cell.

use std::cell::LazyCell;

use quadrille_algebra::Variable;
use quadrille_format::Code;
use quadrille_format::leaf::MAX_ROWS;

use super::forecast::Fit;
use super::look_up::{self, LookUp};
use super::part::{self, Part};
use super::probe::{self, Probe};
use super::split::{self, Cut};
use super::{cost, lockstep};
use crate::cell::{Cell, Role};
use crate::runtime::context::Strategy;
use crate::runtime::scratch::ScratchSize;

/// With fewer rows than this, a cell is done before another thread could start on half of it.
const MIN_ROWS_TO_SHARE: f64 = 50_000.0;
/// The same where much work is done on each match.
const MIN_DEAR_ROWS_TO_SHARE: f64 = 2_000.0;
/// A stream that costs less than this is not worth reading in stretches for other threads to take.
const MIN_COST_TO_SHARE: f64 = 100_000.0;
/// Under a limit, the first cell starts from this many rows at most. Fewer would give the first
/// rows sooner, but make more cells.
const FIRST_CELL_ROWS: u64 = 1 << 12;
/// Or from this many for each row wanted, if that is more.
const FIRST_CELL_ROWS_PER_WANTED: u64 = 8;

/// Before atoms are looked up, a reduce may cost this share of loading them.
const REDUCE_SHARE: f64 = 0.5;

/// What is to be done with a cell next.
pub enum Move {
    /// Shrink it to where the inner nodes show that every atom has rows.
    Survey,
    /// Scan one atom for new key sets.
    Probe(Probe),
    /// Join the rest without some atoms, and look those up for each match.
    LookUp(LookUp),
    /// Join some atoms apart from the rest, for a new key set.
    FoldPart(Part),
    /// Emit the rows of its only atom as they are scanned. If that is long, threads may share it.
    Stream { is_long: bool },
    /// Decode what is left into the scratch, and join it there.
    Finish,
    /// Cut it into smaller cells.
    Split(Cut),
    /// Split it all the way down to its matches, on cursors.
    Lockstep,
}

/// What came of the last move on a cell. But for `Done`, the cell is what is left to solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MoveResult {
    /// The cell is new, or has just been cut from a larger one.
    Created,
    /// The sizes of its atoms are known.
    Surveyed,
    /// It has a smaller domain, or fewer atoms.
    Narrowed,
    /// The memory had no room for the key set of this variable, or the scratch none for the tables.
    NoRoom(Option<Variable>),
    /// This code of this variable has a large share of an atom's rows.
    Hub(Variable, Code),
    /// The move stopped because the join's allowance is spent.
    OverAllowance,
    /// Its matches, if it has any, have been emitted or left to other cells.
    Done,
}

/// What the choice depends on besides the cell.
pub struct MoveContext {
    pub strategy: Strategy,
    pub scratch: ScratchSize,
    /// The threads that have nothing to do.
    pub idle: usize,
    /// The work that this thread has done on the join.
    pub work: u64,
    /// Whether the join's allowance is spent.
    pub is_overdrawn: bool,
}

/// The move for a settled cell, given what came of the last.
pub fn next_move(cell: &Cell<'_>, last: MoveResult, situation: &MoveContext) -> Move {
    if situation.strategy == Strategy::Lockstep || situation.is_overdrawn {
        return Move::Lockstep;
    }
    let cut = match last {
        MoveResult::Created => return Move::Survey,
        MoveResult::Hub(variable, code) => Some(Cut::around(variable, code)),
        MoveResult::NoRoom(Some(variable)) => Some(Cut::in_half(cell, variable)),
        MoveResult::NoRoom(None) => split::choose(cell, situation.scratch),
        MoveResult::Surveyed if is_too_large_to_start(cell, situation.work) => {
            split::choose(cell, situation.scratch)
        }
        _ => None,
    };
    cut.map_or_else(|| cheapest(cell, situation), Move::Split)
}

fn cheapest(cell: &Cell<'_>, situation: &MoveContext) -> Move {
    let roles = cell.roles();
    let split_or = |other| split::choose(cell, situation.scratch).map_or(other, Move::Split);
    let rows = || cell.atoms.iter().map(|member| cell.expected(member)).sum::<f64>();
    let has_dear_rows = || {
        cell.goal.is_dear
            && cell.positive().all(|member| cell.expected(member) > MIN_DEAR_ROWS_TO_SHARE)
    };
    let share = || {
        situation.idle > 0
            && cell.goal.limit_hint.is_none()
            && (rows() > MIN_ROWS_TO_SHARE || has_dear_rows())
    };
    if can_stream(cell, &roles) {
        let cost = cost::of_scan(cell, &cell.atoms[0], 0).max(cost::LOAD * rows());
        let stream =
            Move::Stream { is_long: cell.goal.limit_hint.is_none() && cost > MIN_COST_TO_SHARE };
        // A stream of numbered rows shares them out itself.
        return if cell.atoms[0].atom.row_number().is_none() && share() {
            split_or(stream)
        } else {
            stream
        };
    }
    // A tree of atoms folds whether or not it fits.
    let fit = LazyCell::new(|| Fit::of(cell, &roles, situation.scratch));
    let probe = probe::cheapest(cell, &roles, &|| *fit);
    let is_due =
        |plan: &LookUp| probe.as_ref().is_none_or(|probe| probe.cost > REDUCE_SHARE * plan.cost);
    let folds = probe.as_ref().is_some_and(|probe| probe.folds);
    if let Some(plan) =
        (!folds).then(|| look_up::choose(cell, &roles, *fit)).flatten().filter(is_due)
    {
        match plan.variable_to_halve(cell) {
            Some(variable) => Move::Split(Cut::in_half(cell, variable)),
            None => Move::LookUp(plan),
        }
    } else if let Some(probe) = probe {
        Move::Probe(probe)
    } else if lockstep::is_cheapest(cell, &roles, *fit, situation.scratch, situation.work) {
        Move::Lockstep
    } else if *fit == Fit::No {
        part::smallest(cell, &roles).map_or_else(|| split_or(Move::Finish), Move::FoldPart)
    } else if share() {
        split_or(Move::Finish)
    } else {
        Move::Finish
    }
}

/// Whether each row of the cell's only atom can be emitted as it is.
fn can_stream(cell: &Cell<'_>, roles: &[Role]) -> bool {
    let [only] = &cell.atoms[..] else { return false };
    let needed = roles.iter().filter(|&&role| role == Role::Needed).count();
    let is_told_apart = only.atom.row_number().is_some_and(|number| cell.goal.kept[number.0]);
    let hides = !is_told_apart && (roles.contains(&Role::Private) || only.atom.has_wildcard());
    // Hidden columns make equal rows. They may be merged later, unless they are many and a fold can merge them now.
    let may_repeat =
        cell.goal.weighted || !cell.goal.is_set && only.atom.trie.layout().is_numbered();
    only.atom.is_positive()
        && cell.open_in(only.atom).count() == cell.open().count()
        && (!hides
            || may_repeat && (needed > 1 || needed == 1 && cell.expected(only) <= MAX_ROWS as f64))
}

/// Whether, under a limit, even the smallest atom is more than should be read before some rows
/// have come out. The measure grows with the `work` done, so a scarce answer costs little extra.
fn is_too_large_to_start(cell: &Cell<'_>, work: u64) -> bool {
    let Some(wanted) = cell.goal.rows_wanted() else { return false };
    let first = FIRST_CELL_ROWS.max(wanted.saturating_mul(FIRST_CELL_ROWS_PER_WANTED));
    let smallest = cell.positive().map(|member| cell.expected(member)).reduce(f64::min);
    smallest.is_some_and(|rows| rows > first.max(work / 2) as f64)
}
