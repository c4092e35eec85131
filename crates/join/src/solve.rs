//! The algorithm: making moves on cells until none is left.

use crate::agm;
use crate::cell::Cell;
use crate::choose::lockstep;
use crate::choose::next_move::{self, Move, MoveContext, MoveResult};
use crate::goal::Goal;
use crate::join::TrieQuery;
use crate::moves::{self, Worker};
use crate::runtime::context::Context;
use crate::runtime::emitter::{Emitter, MatchSink, Matches};
use crate::runtime::error::{JoinError, Outcome, conclude};
use crate::runtime::meter::{Account, Allowance};
use crate::runtime::scheduler::{Queue, Scheduler};
use crate::runtime::trace::Event;

/// Passes the matches of `join` to `sink`, until there are no more or it wants no more.
pub fn run(
    context: &Context<'_>,
    join: &TrieQuery<'_>,
    goal: &Goal,
    sink: &MatchSink<'_>,
) -> Result<(), JoinError> {
    context.check()?;
    if join.is_empty() {
        return Ok(());
    }
    let bound = || {
        let root = Cell::root(join, goal);
        if lockstep::can_solve(&root) { agm::cover_of(&root).bound } else { f64::INFINITY }
    };
    let allowance = Allowance::new(&bound);
    let noting = |matches: &Matches<'_>| {
        join.note(Event::Row, matches.rows as u64);
        sink(matches)
    };
    conclude(solve_all(&Account::new(context, &allowance), Cell::root(join, goal), &noting))
}

const SOLVE: &moves::Solver = &|account, cell, sink| solve_all(account, cell, sink);

/// Solves `root` and all the cells that are cut from it, on as many threads as they keep busy.
fn solve_all<'a>(account: &'a Account<'a>, root: Cell<'a>, sink: &'a MatchSink<'a>) -> Outcome {
    let (join, goal) = (root.join, root.goal);
    let (context, halt) = (account.context, &|| account.halt());
    let scheduler =
        Scheduler { context, most_threads: usize::MAX, depth: root.domains.len(), halt };
    let work = |queue: &mut dyn Queue<Cell<'a>>| {
        let mut worker = Worker::new(account, join);
        let mut emitter = Emitter::new(account.context.scratch, goal, sink);
        while let Some(cell) = queue.next() {
            solve(&mut worker, &mut emitter, cell, queue)?;
            emitter.flush()?;
        }
        Ok(())
    };
    scheduler.share(root, &work).map(drop)
}

/// Emits the matches of `cell`, but for those of the parts that it leaves in `queue`.
fn solve<'a>(
    worker: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    mut cell: Cell<'a>,
    queue: &dyn Queue<Cell<'a>>,
) -> Outcome {
    let mut last = MoveResult::Created;
    while last != MoveResult::Done && cell.propagate()? {
        let (meter, cell) = (&worker.meter, &mut cell);
        let situation = MoveContext {
            strategy: meter.context().strategy,
            scratch: meter.context().scratch,
            idle: queue.idle(),
            work: meter.work(),
            is_overdrawn: meter.account.is_overdrawn(),
        };
        last = match next_move::next_move(cell, last, &situation) {
            Move::Survey => moves::survey::run_unless_lookup(worker, cell)?,
            Move::Probe(probe) => moves::probe::run(worker, cell, &probe)?,
            Move::LookUp(plan) => moves::look_up::run(worker, emitter.sink, cell, &plan, SOLVE)?,
            Move::FoldPart(part) => moves::part::run(worker, cell, &part, SOLVE)?,
            Move::Stream { is_long } => moves::stream::run(worker, emitter, cell, queue, is_long)?,
            Move::Finish => moves::finish::run(worker, emitter, cell, queue)?,
            Move::Split(cut) => moves::split::run(worker, cell, &cut, queue),
            Move::Lockstep => moves::lockstep::run(worker, emitter, cell, queue)?,
        };
        if last == MoveResult::OverAllowance {
            cell.join.note(Event::OverAllowance, 1);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
