//! Guessing what finishing a cell would take after more splits.
//!
//! A split halves the atoms that hold its variable. It can shrink the others too: an atom with few
//! rows leaves its variables few keys, and probes pass that on. Where relations are sparse,
//! splitting one variable again and again is therefore far cheaper than splitting all in turn.

use quadrille_query::Variable;

use crate::engine::cell::{Cell, Live, Role};
use crate::engine::finish::Room;

/// Putting a row into a table, or its keys into sets, costs about as much as scanning this many.
pub const LOAD_COST: f64 = 6.0;

/// Whether a cell fits the scratch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fit {
    Now,
    AfterProbes,
    No,
}

impl Fit {
    pub fn of(cell: &Cell<'_>, roles: &[Role], scratch_bytes: usize) -> Self {
        let room = Room::new(cell, roles, scratch_bytes);
        let rows: Vec<f64> = cell.atoms.iter().map(|live| cell.expected(live)).collect();
        if room.holds(&rows, |variable| cell.domain(variable).slots as f64) {
            Self::Now
        } else if forecast(cell, roles, &room, &vec![0; roles.len()], true).fits {
            Self::AfterProbes
        } else {
            Self::No
        }
    }
}

/// What one cell would take.
pub struct Forecast {
    pub fits: bool,
    /// In rows scanned, for all the cells that the splits make.
    pub cost: f64,
}

/// The share of an atom's leaves that still meet the cell after one of its variables is split
/// `times` more. However narrow a cell is, it meets whole leaves.
pub fn share_scanned(
    cell: &Cell<'_>,
    live: &Live<'_>,
    (variable, column): (Variable, usize),
    times: u32,
) -> f64 {
    if times == 0 {
        return 1.0;
    }
    let leaves_across = cell.domain(variable).span.len() as f64 / live.atom.grain(column);
    0.5f64.powi(times as i32).max(1.0 / leaves_across).min(1.0)
}

/// The rows that a scan of an atom reads after `splits` more splits of each variable.
pub fn scanned(cell: &Cell<'_>, live: &Live<'_>, splits: &[u32]) -> f64 {
    let share = |&(variable, column): &(Variable, usize)| {
        share_scanned(cell, live, (variable, column), splits[variable.0])
    };
    live.touched as f64 * live.atom.variables.iter().map(share).product::<f64>()
}

/// The forecast after `splits` more splits of each variable. With `probing`, reduces follow them.
pub fn forecast(
    cell: &Cell<'_>,
    roles: &[Role],
    room: &Room,
    splits: &[u32],
    probing: bool,
) -> Forecast {
    let cut = |variable: Variable| {
        0.5f64.powi(splits[variable.0] as i32).max(1.0 / cell.domain(variable).slots as f64)
    };
    // The share of each variable's slots that is left.
    let mut shares: Vec<f64> = (0..splits.len()).map(|variable| cut(Variable(variable))).collect();
    let mut waiting: Vec<(usize, f64)> =
        cell.atoms.iter().map(|live| cell.expected(live)).enumerate().collect();
    let (mut rows, mut cost) = (vec![0.0; waiting.len()], 0.0);
    loop {
        let left = |&(index, whole): &(usize, f64)| {
            let variables = cell.atoms[index].atom.variables.iter();
            variables.fold(whole, |rows, (variable, _)| rows * shares[variable.0])
        };
        // Probes take the smallest atom first; without them the order does not matter.
        let choices = if probing { waiting.len() } else { waiting.len().min(1) };
        let next = (0..choices).min_by(|&a, &b| left(&waiting[a]).total_cmp(&left(&waiting[b])));
        let Some(next) = next.map(|place| waiting.swap_remove(place)) else { break };
        let live = &cell.atoms[next.0];
        rows[next.0] = left(&next);
        let scanned = scanned(cell, live, splits);
        // An atom that narrows a domain is read twice: to reduce by it, and to load it.
        let reduces = probing && live.atom.is_positive();
        let mut passes = 1.0;
        for &(variable, _) in &live.atom.variables {
            let share = rows[next.0] / cell.domain(variable).slots as f64;
            if reduces && roles[variable.0] == Role::Joined && share < shares[variable.0] {
                shares[variable.0] = share;
                passes = 2.0;
            }
        }
        cost += passes * (scanned + LOAD_COST * rows[next.0]);
    }
    let cells: f64 = (0..splits.len()).map(|variable| 1.0 / cut(Variable(variable))).product();
    Forecast {
        fits: room.holds(&rows, |variable| cell.domain(variable).slots as f64 * shares[variable.0]),
        cost: cells * cost,
    }
}
