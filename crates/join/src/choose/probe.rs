//! Which atom to probe, if any.
//!
//! A *reduce* is a semijoin: it only narrows the domains of the atom's variables. A *fold* also
//! removes the atom, which is possible when at most one of its variables matters elsewhere: that
//! variable's domain then counts the atom's rows for each key. Folds take the tree-shaped parts
//! off a query in one scan for each atom, however many matches they have. A negated atom of one
//! variable folds too: its codes are taken out of the domain.

use quadrille_algebra::Variable;
use quadrille_format::leaf::MAX_ROWS;

use super::cost;
use super::forecast::Fit;
use crate::cell::{Cell, CellAtom, Role};
use crate::domain::Domain;

/// A reduce must be expected to shrink a domain, or the atom itself, this many times.
const WORTHWHILE: f64 = 4.0;
/// Or only this many, if probes can make the cell fit: then even a small gain saves a split.
const SMALL_GAIN: f64 = 1.25;
/// A domain with fewer slots than this is not worth scanning an atom a second time.
const FEW_SLOTS: u64 = 1 << 10;
/// A bit for each of this many slots costs less than testing one row against a negated atom later.
const SLOTS_PER_ROW: f64 = 32.0;
/// The cost of a scan that repays starting one more thread on it.
const COST_PER_THREAD: f64 = 1_000_000.0;

/// A reduce or a fold that could be made.
#[derive(Debug)]
pub struct Probe {
    /// The atom's place in the cell.
    pub index: usize,
    /// The variables that get new domains, the one with the most slots first.
    pub targets: Vec<Variable>,
    pub folds: bool,
    pub cost: f64,
}

impl Probe {
    /// The most threads that it repays.
    pub fn threads(&self) -> usize {
        1 + (self.cost / COST_PER_THREAD) as usize
    }
}

/// The cheapest probe that is possible and worthwhile.
pub fn cheapest(cell: &Cell<'_>, roles: &[Role], fit: &dyn Fn() -> Fit) -> Option<Probe> {
    let mut best: Option<(usize, bool, f64)> = None;
    for (index, member) in cell.atoms.iter().enumerate() {
        let matters = |(variable, _): &&(Variable, usize)| roles[variable.0] >= Role::Needed;
        let anchors = member.atom.variables.iter().filter(matters).count();
        let folds = anchors <= usize::from(member.atom.is_positive() || can_subtract(cell, member));
        let cost = cost::of_scan(cell, member, anchors);
        if best.is_none_or(|(.., least)| cost < least)
            && (folds
                || member.atom.is_positive()
                    && is_worth_reducing(cell, roles, member, cell.expected(member), fit()))
        {
            best = Some((index, folds, cost));
        }
    }
    best.map(|(index, folds, cost)| {
        let mut targets: Vec<Variable> = targets(cell, roles, &cell.atoms[index]).collect();
        targets.sort_by_key(|&target| std::cmp::Reverse(cell.domain(target).slots));
        Probe { index, targets, folds, cost }
    })
}

/// Whether the codes that a negated atom rules out are all of one variable, and the rest of its codes
/// would make a key set that is small beside the cell.
fn can_subtract(cell: &Cell<'_>, member: &CellAtom<'_>) -> bool {
    let rows: f64 = cell.positive().map(|member| cell.expected(member)).sum();
    let is_small =
        |domain: &Domain| domain.is_key_set() || domain.slots as f64 <= SLOTS_PER_ROW * rows;
    let mut open = cell.open_in(member.atom).map(|(variable, _)| cell.domain(variable));
    open.next().is_some_and(is_small) && open.next().is_none()
}

/// The variables whose domains matter: those that join,
/// or else the first that finishing would index.
fn targets<'c>(
    cell: &'c Cell<'_>,
    roles: &'c [Role],
    member: &'c CellAtom<'_>,
) -> impl Iterator<Item = Variable> + 'c {
    let with_role = move |role| {
        member
            .atom
            .variables
            .iter()
            .map(|&(variable, _)| variable)
            .filter(move |variable| roles[variable.0] == role)
    };
    let alone = with_role(Role::Joined).next().is_none();
    let fewest = with_role(Role::Needed)
        .filter(|_| alone)
        .min_by_key(|&variable| cell.domain(variable).slots);
    with_role(Role::Joined).chain(fewest)
}

fn is_worth_reducing(
    cell: &Cell<'_>,
    roles: &[Role],
    member: &CellAtom<'_>,
    expected: f64,
    fit: Fit,
) -> bool {
    let gain = if fit == Fit::AfterProbes { SMALL_GAIN } else { WORTHWHILE };
    let shrinks = |least_slots: u64| {
        let mut slots = targets(cell, roles, member).map(|target| cell.domain(target).slots);
        slots.any(|slots| slots > least_slots && slots as f64 > gain * expected.max(1.0))
    };
    let keyed = || cell.open_in(member.atom).any(|(variable, _)| cell.domain(variable).has_gaps());
    match (fit, member.measured) {
        // A cell is never split while one leaf could show it to be empty.
        (Fit::No, _) if !member.scanned && member.touched <= MAX_ROWS as u64 => true,
        (Fit::Now, false) => shrinks(0),
        (_, false) => shrinks(0) || (keyed() && member.touched as f64 > WORTHWHILE * expected),
        (Fit::No, true) => member.scanned && shrinks(FEW_SLOTS),
        (_, true) => shrinks(FEW_SLOTS),
    }
}
