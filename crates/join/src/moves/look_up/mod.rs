//! Look up: take some atoms out of a cell, join the rest, and find their rows for each match.
//!
//! Each such atom is folded into one variable, and a `table` keeps with each key the few rows that
//! have it. The rest of the cell is solved for a goal that has those keys. `extend` then turns its
//! matches into those of the whole cell.

mod extend;
mod table;

use std::ops::ControlFlow::{Break, Continue};

use parking_lot::Mutex;
use quadrille_algebra::Variable;

use self::extend::Extender;
use self::table::{KeyedLoad, KeyedRows};
use super::worker::{Solver, Worker};
use crate::atom::CodeTerm;
use crate::cell::Cell;
use crate::choose::look_up::LookUp;
use crate::choose::next_move::MoveResult;
use crate::filter::Scoped;
use crate::goal::Goal;
use crate::runtime::emitter::{MatchSink, Matches};
use crate::runtime::error::Outcome;
use crate::runtime::trace::Event;

pub fn run<'a>(
    worker: &mut Worker<'a>,
    sink: &MatchSink<'_>,
    cell: &mut Cell<'a>,
    plan: &LookUp,
    solve: &Solver,
) -> Outcome<MoveResult> {
    let given: Vec<Variable> = plan.steps.iter().flat_map(|step| &step.gives).copied().collect();
    let is_taken =
        |scoped: &&Scoped<'_>| scoped.variables.iter().any(|variable| given.contains(variable));
    let is_covered = |scoped: &Scoped<'_>| {
        plan.steps.iter().any(|step| cell.covers(cell.atoms[step.index].atom, &scoped.variables))
    };
    let filters: Vec<_> = cell
        .filters
        .iter()
        .copied()
        .filter(is_taken)
        .filter(|scoped| !is_covered(scoped))
        .collect();
    let mut needed = cell.goal.kept.clone();
    let read = plan.steps.iter().flat_map(|step| step.checks.iter().chain([&step.key]));
    read.chain(filters.iter().flat_map(|scoped| &scoped.variables))
        .for_each(|variable| needed[variable.0] = true);

    // The last goes first, so that its keys narrow the atom that leads to it.
    let mut tables = Vec::new();
    for step in plan.steps.iter().rev() {
        match KeyedRows::load(worker, cell, step, &needed)? {
            KeyedLoad::Table(table) => tables.insert(0, table),
            KeyedLoad::Other(last_move) => return Ok(last_move),
        }
    }
    // A variable that is compared afterwards no longer narrows the rest, which can then have more
    // matches than the AGM bound. So the allowance must have room for the worst case.
    let work = tables.iter().fold(cell.atoms[plan.root].touched, |rows, table| {
        rows.saturating_mul(table.longest as u64)
    });
    if let Some(step) = plan.steps.iter().find(|step| !step.checks.is_empty())
        && !worker.meter.account.can_afford(work)
    {
        cell.atoms[step.index].fans_out = true;
        return Ok(MoveResult::Narrowed);
    }

    let shown: Vec<Variable> = (0..needed.len())
        .map(Variable)
        .filter(|variable| needed[variable.0] && !given.contains(variable))
        .collect();
    let goal = Goal::new(
        needed.len(),
        shown.iter().copied().map(CodeTerm::Variable).collect(),
        cell.goal.weighted,
    );
    let goal = Goal { is_set: cell.goal.is_set, ..goal.with_limit_hint(cell.goal.limit_hint) };
    let mut rest = Cell { goal: &goal, depth: cell.depth + 1, ..cell.clone() };
    let mut places = 0..;
    rest.atoms.retain(|_| {
        places.next().is_some_and(|place| plan.steps.iter().all(|step| step.index != place))
    });
    rest.filters.retain(|scoped| !is_taken(scoped));
    given.iter().for_each(|&variable| rest.close(variable));
    plan.steps
        .iter()
        .for_each(|step| cell.join.note(Event::LookUp(cell.atoms[step.index].atom.position), 1));

    let context = worker.meter.context();
    let extender = Extender {
        context,
        goal: cell.goal,
        shown: &shown,
        tables: &tables,
        filters: &filters,
        sink,
    };
    let damage = Mutex::new(None);
    let extend = |matches: &Matches<'_>| match extender.pass(matches) {
        Ok(true) => Continue(()),
        Ok(false) => Break(()),
        Err(error) => {
            *damage.lock() = Some(error);
            Break(())
        }
    };
    worker.scratch.release();
    let outcome = solve(worker.meter.account, rest, &extend);
    damage.into_inner().map_or(outcome, |error| Err(error.into())).map(|()| MoveResult::Done)
}
