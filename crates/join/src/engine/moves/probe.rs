//! Probe: push the key sets down one atom's trie, and learn new ones from the rows that pass.
//!
//! A *reduce* is a semijoin: it only narrows the domains of the atom's variables. A *fold* also
//! removes the atom, which is possible when at most one of its variables matters elsewhere: that
//! variable's domain then counts the atom's rows for each key. Folds take the tree-shaped parts
//! off a query in one scan for each atom, however many matches they have.

use quadrille_format::Span;
use quadrille_format::leaf::MAX_ROWS;
use quadrille_query::Variable;

use super::collect;
use super::forecast::{Fit, LOAD_COST};
use crate::engine::cell::{Cell, Live, Role};
use crate::engine::domain::Domain;
use crate::engine::executor::Worker;
use crate::engine::scan::View;
use crate::error::Outcome;
use crate::trace::Event;

/// A reduce must be expected to shrink a domain, or the atom itself, this many times.
const WORTHWHILE: f64 = 4.0;
/// Or only this many, if probes can make the cell fit: then even a small gain saves a split.
const SMALL_GAIN: f64 = 1.25;
/// A domain with fewer slots than this is not worth scanning an atom a second time.
const FEW_SLOTS: u64 = 1 << 10;
/// The cost of a scan that repays starting one more thread on it.
const COST_PER_THREAD: f64 = 1_000_000.0;

/// A reduce or a fold that could be made.
#[derive(Debug)]
pub struct Probe {
    /// The atom's place in the cell.
    pub index: usize,
    /// The variables that get new domains.
    pub targets: Vec<Variable>,
    pub folds: bool,
    /// In rows scanned.
    cost: f64,
}

impl Probe {
    /// The variable to split on if the new domains do not fit in memory.
    pub fn target(&self) -> Option<Variable> {
        self.targets.first().copied()
    }

    /// Takes a folded atom out of the cell, with the variables and filters that it has settled.
    pub fn remove_atom(&self, cell: &mut Cell<'_>) {
        let atom = cell.atoms.remove(self.index).atom;
        if !atom.is_positive() {
            return;
        }
        let mut filters = std::mem::take(&mut cell.filters);
        filters.retain(|(_, variables)| !cell.covers(atom, variables));
        cell.filters = filters;
        for (variable, _) in &atom.variables {
            if !self.targets.contains(variable) {
                let domain = &mut cell.domains[variable.0];
                *domain = Domain::new(Span::point(domain.span.min), None);
            }
        }
    }
}

/// The cheapest probe that is possible and worthwhile.
pub fn cheapest(cell: &Cell<'_>, roles: &[Role], fit: Fit) -> Option<Probe> {
    let mut best: Option<(usize, bool, f64)> = None;
    for (index, live) in cell.atoms.iter().enumerate() {
        let matters = |(variable, _): &&(Variable, usize)| roles[variable.0] >= Role::Needed;
        let anchors = live.atom.variables.iter().filter(matters).count();
        let folds = anchors <= usize::from(live.atom.is_positive());
        let expected = cell.expected(live);
        if folds || (live.atom.is_positive() && is_worth_reducing(cell, roles, live, expected, fit))
        {
            let cost = scan_cost(cell, live) + LOAD_COST * anchors as f64 * expected;
            best = best.filter(|&(.., least)| least <= cost).or(Some((index, folds, cost)));
        }
    }
    best.map(|(index, folds, cost)| {
        let mut targets: Vec<Variable> = targets(cell, roles, &cell.atoms[index]).collect();
        targets.sort_by_key(|&target| std::cmp::Reverse(cell.domain(target).slots));
        Probe { index, targets, folds, cost }
    })
}

/// The variables whose domains matter: those that join,
/// or else the first that finishing would index.
fn targets<'c>(
    cell: &'c Cell<'_>,
    roles: &'c [Role],
    live: &'c Live<'_>,
) -> impl Iterator<Item = Variable> + 'c {
    let with_role = move |role| {
        live.atom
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
    live: &Live<'_>,
    expected: f64,
    fit: Fit,
) -> bool {
    let gain = if fit == Fit::AfterProbes { SMALL_GAIN } else { WORTHWHILE };
    let shrinks = |least_slots: u64| {
        let mut slots = targets(cell, roles, live).map(|target| cell.domain(target).slots);
        slots.any(|slots| slots > least_slots && slots as f64 > gain * expected.max(1.0))
    };
    let keyed =
        || cell.open_in(live.atom).any(|(variable, _)| cell.domain(variable).tally.is_some());
    match (fit, live.measured) {
        // A cell is never split while one leaf could show it to be empty.
        (Fit::No, _) if !live.scanned && live.touched <= MAX_ROWS as u64 => true,
        (Fit::Now, false) => shrinks(0),
        (_, false) => shrinks(0) || (keyed() && live.touched as f64 > WORTHWHILE * expected),
        (Fit::No, true) => live.scanned && shrinks(FEW_SLOTS),
        (_, true) => shrinks(FEW_SLOTS),
    }
}

/// About how many rows a scan reads. One key meets about the square root of a quadtree's leaves;
/// sampling their real width, as a split does, would cost a small query more than it saved.
fn scan_cost(cell: &Cell<'_>, live: &Live<'_>) -> f64 {
    let side = (live.touched as f64 / MAX_ROWS as f64).sqrt().max(1.0);
    let keyed = cell
        .open_in(live.atom)
        .map(|(variable, _)| cell.domain(variable))
        .filter(|domain| domain.tally.is_some());
    keyed.fold(live.touched as f64, |rows, domain| rows * (domain.slots as f64 / side).min(1.0))
}

/// Makes the probe, with up to `idle` more threads. Returns false if the cell has no match.
pub fn run<'a>(
    worker: &mut Worker<'a>,
    cell: &mut Cell<'a>,
    probe: &Probe,
    idle: usize,
) -> Outcome<bool> {
    let context = worker.meter.context;
    let live = cell.atoms[probe.index];
    let event = if probe.folds { Event::Fold } else { Event::Reduce };
    context.note(event(live.atom.position), 1);
    let view = View::new(cell, live.atom)?;
    if probe.targets.is_empty() && !(cell.join.weighted && live.atom.is_positive()) {
        let found = worker.scanner.finds_any(&mut worker.meter, &view)?;
        probe.remove_atom(cell);
        return Ok(found == live.atom.is_positive());
    }

    let threads = 1 + idle.min((probe.cost / COST_PER_THREAD) as usize);
    let (rows, domains) = collect::run(worker, &view, probe, threads)?;
    if rows == 0 {
        return Ok(false);
    }
    for (target, domain) in probe.targets.iter().zip(domains) {
        cell.domains[target.0] = domain;
    }
    if !probe.folds {
        let log_density = (rows as f64).log2() - cell.log_volume(live.atom);
        cell.atoms[probe.index] = Live { log_density, measured: true, scanned: true, ..live };
        return Ok(true);
    }
    if probe.targets.is_empty() {
        cell.weight = cell.weight.saturating_mul(rows);
    }
    probe.remove_atom(cell);
    Ok(true)
}
