//! Guessing what finishing a cell would take after more splits.
//!
//! A split halves the atoms that hold its variable. It can shrink the others too: an atom with few
//! rows leaves its variables few keys, and probes pass that on. Where relations are sparse,
//! splitting one variable again and again is therefore far cheaper than splitting all in turn.

use quadrille_algebra::Variable;

use super::cost;
use crate::cell::{Cell, CellAtom, Role};
use crate::runtime::scratch::{ScratchSize, TableSize};

/// The share of the scratch that a cell may be expected to fill. Estimates are rough, and a cell
/// that turns out not to fit has been read for nothing.
const FILL: f64 = 0.95;

/// What the scratch has room for, of the atoms of one cell.
pub struct ScratchRoom {
    /// For each atom, its table, and the variables that it may be indexed by.
    tables: Vec<(TableSize, Vec<Variable>)>,
    words: f64,
}

impl ScratchRoom {
    pub fn new(cell: &Cell<'_>, roles: &[Role], scratch: ScratchSize) -> Self {
        let table = |member: &CellAtom<'_>| {
            let variables = member.atom.variables.iter().map(|&(variable, _)| variable);
            let joined = variables.filter(|variable| roles[variable.0] == Role::Joined);
            (cell.table_size(roles, member.atom), joined.collect())
        };
        let tables = cell.atoms.iter().map(table).collect();
        Self { tables, words: FILL * scratch.half_words() as f64 }
    }

    /// Whether the atoms fit with these rows, and their variables with these slots.
    fn holds(&self, rows: &[f64], slots: impl Fn(Variable) -> f64) -> bool {
        let (mut total, mut largest) = (0.0, 0f64);
        for (&rows, (size, joined)) in rows.iter().zip(&self.tables) {
            let fewest = joined.iter().map(|&variable| slots(variable)).reduce(f64::min);
            total += size.words(rows, fewest.unwrap_or(0.0));
            largest = largest.max(rows * size.spare_words_per_row() as f64);
        }
        total.max(largest) <= self.words
    }
}

/// Whether a cell fits the scratch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fit {
    Now,
    AfterProbes,
    No,
}

impl Fit {
    pub fn of(cell: &Cell<'_>, roles: &[Role], scratch: ScratchSize) -> Self {
        let room = ScratchRoom::new(cell, roles, scratch);
        let rows: Vec<f64> = cell.atoms.iter().map(|member| cell.expected(member)).collect();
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

/// The forecast after `splits` more splits of each variable. With `probing`, reduces follow them.
pub fn forecast(
    cell: &Cell<'_>,
    roles: &[Role],
    room: &ScratchRoom,
    splits: &[u32],
    probing: bool,
) -> Forecast {
    let cut = |variable: Variable| {
        0.5f64.powi(splits[variable.0] as i32).max(1.0 / cell.domain(variable).slots as f64)
    };
    // The share of each variable's slots that is left.
    let mut shares: Vec<f64> = (0..splits.len()).map(|variable| cut(Variable(variable))).collect();
    let mut waiting: Vec<(usize, f64)> =
        cell.atoms.iter().map(|member| cell.expected(member)).enumerate().collect();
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
        let member = &cell.atoms[next.0];
        rows[next.0] = left(&next);
        let scanned = cost::scanned(cell, member, splits);
        // An atom that narrows a domain is read twice: to reduce by it, and to load it.
        let reduces = probing && member.atom.is_positive();
        let mut passes = 1.0;
        for &(variable, _) in &member.atom.variables {
            let share = rows[next.0] / cell.domain(variable).slots as f64;
            if reduces && roles[variable.0] == Role::Joined && share < shares[variable.0] {
                shares[variable.0] = share;
                passes = 2.0;
            }
        }
        cost += passes * (scanned + cost::LOAD * rows[next.0]);
    }
    let cells: f64 = (0..splits.len()).map(|variable| 1.0 / cut(Variable(variable))).product();
    Forecast {
        fits: room.holds(&rows, |variable| cell.domain(variable).slots as f64 * shares[variable.0]),
        cost: cells * cost,
    }
}
