//! Finish: decode what is left of the atoms into the thread's fixed scratch, and join it there.
//!
//! `order` chooses the order of the variables, `table` lays each atom's rows out in that order,
//! `levels` says what binding each variable involves, and `search` runs the nested loops.

mod candidates;
mod levels;
pub mod order;
mod scratch;
mod search;
mod table;

use quadrille_format::Code;
use quadrille_query::Variable;

pub use self::scratch::Scratch;
use self::scratch::{grow, half_words};
use super::cell::{Cell, Live, Role};
use super::executor::Worker;
use super::scheduler::Pool;
use crate::error::{Halt, Outcome};
use crate::trace::Event;

/// The share of the scratch that a cell may be expected to fill. Estimates are rough, and a cell
/// that turns out not to fit has been read for nothing.
const FILL: f64 = 0.95;
/// After that has happened, the atom is taken to have this many times the rows that were read.
const UNDERESTIMATE: f64 = std::f64::consts::SQRT_2;
/// A hub has at least one row in this many of a table,
/// and enough rows to repay loading the rest again.
const HUB_SHARE: usize = 4;
const MIN_HUB_ROWS: usize = 512;

/// Whether the search binds a variable. A private one without counts only repeats rows.
fn is_bound(cell: &Cell<'_>, roles: &[Role], variable: Variable) -> bool {
    let in_no_atom = || cell.atoms.iter().all(|live| live.atom.column_of(variable).is_none());
    match roles[variable.0] {
        Role::Fixed => false,
        Role::Private => cell.domain(variable).counts().is_some() || in_no_atom(),
        Role::Needed | Role::Joined => true,
    }
}

/// What the scratch has room for, of the atoms of one cell.
pub struct Room {
    /// For each atom, the columns of its table, and the variables that it may be indexed by.
    tables: Vec<(usize, Vec<Variable>)>,
    words: f64,
}

impl Room {
    pub fn new(cell: &Cell<'_>, roles: &[Role], scratch_bytes: usize) -> Self {
        let table = |live: &Live<'_>| {
            let variables = live.atom.variables.iter().map(|&(variable, _)| variable);
            let width =
                variables.clone().filter(|&variable| is_bound(cell, roles, variable)).count();
            (width, variables.filter(|variable| roles[variable.0] == Role::Joined).collect())
        };
        Self {
            tables: cell.atoms.iter().map(table).collect(),
            words: FILL * half_words(scratch_bytes) as f64,
        }
    }

    /// Whether the atoms fit with these rows, and their variables with these slots.
    pub fn holds(&self, rows: &[f64], slots: impl Fn(Variable) -> f64) -> bool {
        let (mut total, mut largest) = (0.0, 0f64);
        for (&rows, (width, joined)) in rows.iter().zip(&self.tables) {
            let offsets =
                joined.iter().map(|&variable| slots(variable)).reduce(f64::min).unwrap_or(0.0);
            total += rows * width.saturating_sub(1) as f64 + offsets;
            largest = largest.max(rows * table::spare_words_per_row(*width) as f64);
        }
        total.max(largest) <= self.words
    }
}

/// Whether one code of `variable` has so many of a table's rows that it is better counted apart.
fn is_hub(cell: &Cell<'_>, roles: &[Role], variable: Variable, table: &table::Table<'_>) -> bool {
    let others_are_counted = || {
        cell.open().any(|other| {
            other != variable && roles[other.0] == Role::Joined && !cell.join.kept[other.0]
        })
    };
    // Each part scans the atoms again, which must not be much more than their rows.
    let is_cheap =
        || cell.atoms.iter().all(|live| live.touched as f64 <= 2.0 * cell.expected(live));
    table.longest >= MIN_HUB_ROWS.max(table.rows / HUB_SHARE)
        && roles[variable.0] == Role::Joined
        && others_are_counted()
        && is_cheap()
}

/// Emits the matches of `cell`. Fails with [`Halt::Outgrown`], before any, if it does not fit.
pub fn run<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>, pool: &dyn Pool<'a>) -> Outcome {
    let Worker { meter, scanner, emitter, scratch } = worker;
    let (roles, started) = (cell.roles(), meter.work());
    let order = order::choose(cell, &roles, &meter.context.options.variable_order);
    let mut shapes: Vec<_> =
        (0..cell.atoms.len()).map(|index| table::Shape::new(cell, index, &order)).collect();
    shapes.sort_by(|a, b| {
        cell.expected(&cell.atoms[a.index]).total_cmp(&cell.expected(&cell.atoms[b.index]))
    });
    let indexed = table::indexed(cell, &roles, &shapes);

    let mut loader = table::Loader::new(cell, scratch, &indexed, &shapes)?;
    let mut tables = Vec::with_capacity(shapes.len());
    for shape in &shapes {
        let live = cell.atoms[shape.index];
        match loader.load(scanner, meter, shape) {
            Ok(table) if table.rows == 0 && live.atom.is_positive() => return Ok(()),
            Ok(table) => {
                let first = shape.variables[0].0;
                if is_hub(cell, &roles, first, &table) {
                    let hub = cell.domain(first).code(loader.fullest_slot(&table));
                    return Err(Halt::Hub(first, Code(hub)));
                }
                tables.push(table);
            }
            Err(Halt::Outgrown) => {
                // The estimate was too low; the halves should not trust it either.
                let log_rows = (UNDERESTIMATE * loader.rows_seen() as f64).log2();
                let log_density = live.log_density.max(log_rows - cell.log_volume(live.atom));
                cell.atoms[shape.index] = Live { log_density, ..live };
                return Err(Halt::Outgrown);
            }
            Err(halt) => return Err(halt),
        }
    }

    let mut plan = levels::Plan::new(cell, &order, &indexed, &scratch.tables, &tables);
    let words = plan.reserve(scratch.half_words);
    grow(&mut scratch.spare, words, scratch.half_words)?;
    scratch.lease.set(4 * (scratch.tables.len() + scratch.spare.len()));
    meter.allow_all();
    meter.context.note(Event::Finish, 1);
    let load_work = meter.work() - started;
    search::Search::new(cell, &mut plan, &mut scratch.spare[..words], meter, emitter)
        .run(pool, load_work)
}
