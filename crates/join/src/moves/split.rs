//! Split: cut a cell on one variable, and leave all parts but the first for later.

use super::worker::Worker;
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::choose::split::Cut;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;

/// Under a limit the first cells usually suffice, so helpers start only after this much work.
const LIMITED_WORK_ALONE: u64 = 1 << 16;

pub fn run<'a>(
    worker: &Worker<'a>,
    cell: &mut Cell<'a>,
    &Cut { variable, parts: [first, ref later @ ..] }: &Cut,
    queue: &dyn Queue<Cell<'a>>,
) -> MoveResult {
    cell.join.note(Event::Split(variable), 1);
    let urgent = cell.goal.limit_hint.is_none() || worker.meter.work() > LIMITED_WORK_ALONE;
    for &span in later.iter().filter(|&&span| cell.domain(variable).meets(span)) {
        queue.offer(cell.part(variable, span), urgent);
    }
    *cell = cell.part(variable, first);
    MoveResult::Created
}
