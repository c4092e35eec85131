//! Folding a part: join some atoms apart from the rest, and keep only what the rest needs of them.
//!
//! Two triangles that share a vertex need not be joined with each other. One is counted for each
//! code of that vertex, and leaves a key set with counts, as the fold of a single atom does.

use std::ops::ControlFlow::{Break, Continue};

use parking_lot::Mutex;

use super::domain_builder::DomainBuilder;
use super::worker::{Solver, Worker};
use crate::atom::CodeTerm;
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::choose::part::Part;
use crate::goal::Goal;
use crate::runtime::emitter::Matches;
use crate::runtime::error::{Outcome, conclude};
use crate::runtime::memory::NoRoom;
use crate::runtime::trace::Event;

pub fn run(
    worker: &mut Worker<'_>,
    cell: &mut Cell<'_>,
    part: &Part,
    solve: &Solver,
) -> Outcome<MoveResult> {
    cell.join.note(Event::FoldPart, 1);
    let (context, weighted) = (worker.meter.context(), cell.goal.weighted);
    let old = part.anchor.map(|anchor| cell.domain(anchor).clone());
    let target = old.as_ref().map(|old| DomainBuilder::new(old, weighted, 0.0, &context.memory));
    let seen = Mutex::new((0u64, target.transpose()));
    let collect = |matches: &Matches<'_>| {
        let (total, target) = &mut *seen.lock();
        *total = total.saturating_add(matches.total());
        if let Ok(Some(collector)) = target
            && collector.add_codes(matches.columns[0], matches.weights).is_err()
        {
            *target = Err(NoRoom);
        }
        if target.is_ok() { Continue(()) } else { Break(()) }
    };

    let output = part.anchor.map(CodeTerm::Variable).into_iter().collect();
    let goal = Goal::new(cell.domains.len(), output, weighted);
    worker.scratch.release();
    conclude(solve(&worker.meter.account.nested(), alone(cell, part, &goal), &collect))?;
    // The part also ends early if the whole join is halted, or its allowance is spent.
    worker.meter.check()?;
    if worker.meter.is_overdrawn() {
        return Ok(MoveResult::OverAllowance);
    }

    let (total, target) = seen.into_inner();
    if total == 0 {
        return Ok(MoveResult::Done);
    }
    let domain = target
        .and_then(|target| target.map(|target| target.into_domain(context.kernel)).transpose());
    match (part.anchor, domain) {
        (anchor, Err(NoRoom)) => return Ok(MoveResult::NoRoom(anchor)),
        (Some(anchor), Ok(Some(domain))) => cell.domains[anchor.0] = domain,
        _ => cell.weight = cell.weight.saturating_mul(total),
    }
    keep(cell, part, false);
    part.variables.iter().for_each(|&variable| cell.close(variable));
    Ok(MoveResult::Narrowed)
}

/// The cell that has `part` and nothing else.
fn alone<'s>(cell: &Cell<'s>, part: &Part, goal: &'s Goal) -> Cell<'s> {
    let mut alone = Cell { goal, weight: 1, depth: cell.depth + 1, ..cell.clone() };
    keep(&mut alone, part, true);
    for variable in cell.open().filter(|variable| !part.variables.contains(variable)) {
        if Some(variable) == part.anchor {
            alone.domains[variable.0] = cell.domain(variable).without_counts();
        } else {
            alone.close(variable);
        }
    }
    alone
}

/// Keeps the atoms and filters that are `inside` the part, or those that are not.
fn keep(cell: &mut Cell<'_>, part: &Part, inside: bool) {
    let (mut atoms, mut filters) = (part.atoms.iter(), part.filters.iter());
    cell.atoms.retain(|_| atoms.next() == Some(&inside));
    cell.filters.retain(|_| filters.next() == Some(&inside));
}
