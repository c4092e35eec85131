//! The start of a finish: loading the tables, unless they show that it is the wrong move.

use quadrille_algebra::Variable;

use super::binder::Binder;
use super::list::Enumerator;
use super::loops::LoopNest;
use super::table::{self, Columns, Loaded, Loader, ScratchTable};
use crate::cell::{Cell, CellAtom, Role};
use crate::choose::next_move::MoveResult;
use crate::choose::order;
use crate::moves::worker::Worker;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;

/// An atom that did not fit is taken to have this many times the rows that were read of it.
const UNDERESTIMATE: f64 = std::f64::consts::SQRT_2;
/// A hub has at least one row in this many of a table,
/// and enough rows to repay loading the rest again.
const HUB_SHARE: usize = 4;
const MIN_HUB_ROWS: usize = 512;

pub fn run<'a>(
    Worker { meter, scanner, scratch }: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    cell: &mut Cell<'a>,
    queue: &dyn Queue<Cell<'a>>,
) -> Outcome<MoveResult> {
    let (roles, started) = (cell.roles(), meter.work());
    let order = order::choose(cell, &roles);
    let mut wanted: Vec<_> =
        (0..cell.atoms.len()).map(|index| Columns::new(cell, &roles, index, &order)).collect();
    wanted.sort_by(|a, b| a.expected.total_cmp(&b.expected));
    let indexed = table::indexed(cell, &roles, &wanted);

    let Ok(mut loader) = Loader::new(cell, scratch, &indexed, &wanted) else {
        return Ok(MoveResult::NoRoom(None));
    };
    let mut tables = Vec::with_capacity(wanted.len());
    for columns in &wanted {
        let (member, first) = (cell.atoms[columns.index], columns.variables[0].0);
        match loader.load(scanner, meter, columns)? {
            Loaded::Table(ScratchTable { rows: 0, .. }) if member.atom.is_positive() => {
                return Ok(MoveResult::Done);
            }
            Loaded::Table(table) if is_hub(cell, &roles, first, &table) => {
                let hub = cell.domain(first).code(loader.fullest_slot(&table));
                return Ok(MoveResult::Hub(first, hub));
            }
            Loaded::Table(table) => tables.push(table),
            Loaded::NoRoom { rows_seen } => {
                // The estimate was too low; the halves should not trust it either.
                let log_rows = (UNDERESTIMATE * rows_seen as f64).log2();
                let log_density = member.log_density.max(log_rows - cell.log_volume(member.atom));
                cell.atoms[columns.index] = CellAtom { log_density, ..member };
                return Ok(MoveResult::NoRoom(None));
            }
            Loaded::OverAllowance => return Ok(MoveResult::OverAllowance),
        }
    }

    let mut nest = LoopNest::new(cell, &order, &indexed, &scratch.tables.words, &tables);
    let words = nest.reserve(scratch.spare.limit);
    if scratch.spare.grow(words).is_err() {
        return Ok(MoveResult::NoRoom(None));
    }
    cell.join.note(Event::Finish, 1);
    let load_work = meter.work() - started;
    let binder = Binder::new(cell, &mut nest, &mut scratch.spare.words[..words], meter);
    Enumerator::new(binder, emitter, queue).run(load_work)?;
    Ok(MoveResult::Done)
}

/// Whether one code of `variable` has so many of a table's rows that it is better counted apart.
fn is_hub(cell: &Cell<'_>, roles: &[Role], variable: Variable, table: &ScratchTable<'_>) -> bool {
    let is_counted = |other: Variable| roles[other.0] == Role::Joined && !cell.goal.kept[other.0];
    // Each part scans the atoms again, which must not be much more than their rows.
    let is_cheap = |member: &CellAtom<'_>| member.touched as f64 <= 2.0 * cell.expected(member);
    table.longest >= MIN_HUB_ROWS.max(table.rows / HUB_SHARE)
        && roles[variable.0] == Role::Joined
        && cell.open().any(|other| other != variable && is_counted(other))
        && cell.atoms.iter().all(is_cheap)
}
