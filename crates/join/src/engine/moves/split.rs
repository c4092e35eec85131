//! Split: fix the next bit of one variable.

use quadrille_format::{Code, Span};
use quadrille_query::Variable;

use super::forecast::{Forecast, LOAD_COST, forecast, scanned, share_scanned};
use crate::engine::cell::{Cell, Role};
use crate::engine::finish::Room;

/// A variable's prefix may be this many bits longer than the shortest. Any constant keeps cells
/// within a constant of those that lockstep visits; a large one lets stars be cut on their centre.
const MAX_LEAD: u32 = 16;

/// The most variables that are considered for being split alone, and the most splits foreseen.
const MAX_CANDIDATES: usize = 6;
const MAX_SPLITS: u32 = 24;

/// A split: the parts that a variable's span is cut into.
pub struct Cut {
    pub variable: Variable,
    parts: [Span; 3],
}

impl Cut {
    /// Where the variable's next bit is 0, and where it is 1.
    fn in_half(cell: &Cell<'_>, variable: Variable) -> Self {
        let [low, high] = cell.domain(variable).span.halves();
        Self { variable, parts: [low, high, Span::EMPTY] }
    }

    /// Where the variable is `code`, and either side of that. In the first part it is a constant,
    /// which often breaks a cycle, so that the rest can be folded.
    pub fn around(cell: &Cell<'_>, variable: Variable, Code(code): Code) -> Self {
        let span = cell.domain(variable).span;
        let below = code.checked_sub(1).map_or(Span::EMPTY, |max| Span { max, ..span });
        let above = code.checked_add(1).map_or(Span::EMPTY, |min| Span { min, ..span });
        Self { variable, parts: [Span::point(code), above, below] }
    }

    /// Leaves `cell` with the first part, and passes the others to `offer`.
    pub fn apply<'a>(&self, cell: &mut Cell<'a>, mut offer: impl FnMut(Cell<'a>)) {
        cell.depth += 1;
        for &span in self.parts[1..].iter().filter(|span| !span.is_empty()) {
            let mut part = cell.clone();
            part.domains[self.variable.0].narrow(span);
            offer(part);
        }
        cell.domains[self.variable.0].narrow(self.parts[0]);
    }
}

/// How to halve the cell, for finishing in `scratch_bytes`; on `short_of` if that is a variable
/// whose key set did not fit. `None` if no variable can vary.
///
/// Two ways to make the cell fit are compared: always splitting the variable that halves the most
/// cost, and splitting one variable only while probes shrink the rest.
pub fn choose(cell: &Cell<'_>, scratch_bytes: usize, short_of: Option<Variable>) -> Option<Cut> {
    let undecided = |variable| {
        let span = cell.domain(variable).span;
        (span.min ^ span.max).ilog2()
    };
    let widest = cell.open().map(undecided).max()?;
    let mut allowed: Vec<Variable> =
        cell.open().filter(|&variable| undecided(variable) + MAX_LEAD >= widest).collect();
    if short_of.is_some_and(|variable| allowed.contains(&variable)) {
        return short_of.map(|variable| Cut::in_half(cell, variable));
    }
    let roles = cell.roles();
    let mut splits = vec![0; cell.domains.len()];
    let room = Room::new(cell, &roles, scratch_bytes);
    let by_gain = |allowed: &mut [Variable], splits: &[u32]| {
        let gains = gains(cell, &roles, splits);
        allowed.sort_by(|a, b| gains[b.0].total_cmp(&gains[a.0]));
    };
    by_gain(&mut allowed, &splits);
    let candidates: Vec<Variable> = allowed.iter().copied().take(MAX_CANDIDATES).collect();

    let cost_alone = |variable: Variable| {
        let mut splits = vec![0; cell.domains.len()];
        let most = MAX_SPLITS.min(cell.domain(variable).slots.ilog2() + 1);
        cost_to_fit((1..=most).map(|times| {
            splits[variable.0] = times;
            forecast(cell, &roles, &room, &splits, true)
        }))
    };
    let joined = candidates.iter().filter(|variable| roles[variable.0] == Role::Joined);
    let alone = joined.map(|&variable| (variable, cost_alone(variable)));
    let alone = alone.min_by(|a, b| a.1.total_cmp(&b.1));
    let in_turn = cost_to_fit((0..2 * MAX_SPLITS).map(|_| {
        splits[allowed[0].0] += 1;
        by_gain(&mut allowed, &splits);
        forecast(cell, &roles, &room, &splits, false)
    }));
    let variable = match alone {
        Some((variable, cost)) if cost < in_turn => variable,
        _ => candidates[0],
    };
    Some(Cut::in_half(cell, variable))
}

/// The cost of the first of `forecasts` that fits.
fn cost_to_fit(mut forecasts: impl Iterator<Item = Forecast>) -> f64 {
    forecasts.find(|forecast| forecast.fits).map_or(f64::INFINITY, |forecast| forecast.cost)
}

/// For each variable, how much of the cost of loading a cell one more split would halve.
fn gains(cell: &Cell<'_>, roles: &[Role], splits: &[u32]) -> Vec<f64> {
    let slots = |variable: usize| cell.domains[variable].log_slots - f64::from(splits[variable]);
    // Among the variables of one atom, the widest is the one that its trie branches on next.
    let own = |variable: usize| {
        if roles[variable] == Role::Joined { slots(variable).exp2() } else { slots(variable) }
    };
    let mut gains: Vec<f64> = (0..splits.len()).map(own).collect();
    for live in &cell.atoms {
        let halvings: u32 =
            live.atom.variables.iter().map(|(variable, _)| splits[variable.0]).sum();
        let rows = cell.expected(live) * 0.5f64.powi(halvings as i32);
        let scan = scanned(cell, live, splits) / LOAD_COST;
        for (variable, column) in
            cell.open_in(live.atom).filter(|(variable, _)| slots(variable.0) > 0.0)
        {
            let share =
                |more| share_scanned(cell, live, (variable, column), splits[variable.0] + more);
            gains[variable.0] += rows + 2.0 * scan * (1.0 - share(1) / share(0));
        }
    }
    gains
}
