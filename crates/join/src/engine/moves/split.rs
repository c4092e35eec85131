//! Split: fix the next bit of one variable.

use quadrille_query::Variable;

use crate::engine::cell::{Cell, Role};

/// A variable's prefix may be this many bits longer than the shortest. Any constant keeps cells
/// within a constant of those that lockstep visits; a large one lets stars be cut on their centre.
const MAX_LEAD: u32 = 16;

/// The variable whose split halves the most of what finishing would have to hold, or `short_of`,
/// the one whose key set did not fit. `None` if no variable can vary.
pub fn choose(cell: &Cell<'_>, short_of: Option<Variable>) -> Option<Variable> {
    let undecided = |variable| {
        let span = cell.domain(variable).span;
        (span.min ^ span.max).ilog2()
    };
    let widest = cell.open().map(undecided).max()?;
    let mut held = vec![0.0; cell.domains.len()];
    for live in &cell.atoms {
        let rows = cell.expected(live);
        cell.open_in(live.atom).for_each(|(variable, _)| held[variable.0] += rows);
    }
    let roles = cell.roles();
    let gain = |&variable: &Variable| match roles[variable.0] {
        _ if Some(variable) == short_of => f64::INFINITY,
        Role::Joined => held[variable.0] + cell.domain(variable).slots as f64,
        // Among the variables of one atom, the widest is the one that its trie branches on next.
        _ => held[variable.0] + cell.domain(variable).log_slots,
    };
    let allowed = cell.open().filter(|&variable| undecided(variable) + MAX_LEAD >= widest);
    allowed.min_by(|a, b| gain(b).total_cmp(&gain(a)))
}

/// Leaves `cell` with the half where the variable's next bit is 0, and returns the other half.
pub fn halve<'a>(cell: &mut Cell<'a>, variable: Variable) -> Cell<'a> {
    let [low, high] = cell.domain(variable).span.halves();
    cell.depth += 1;
    let mut other = cell.clone();
    cell.domains[variable.0].narrow(low);
    other.domains[variable.0].narrow(high);
    other
}
