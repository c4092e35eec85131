//! The cell: a box of the search space, and what is left to join inside it.

use std::sync::Arc;

use quadrille_format::Span;
use quadrille_query::{Operator, Variable};
use quadrille_reader::Damage;

use super::join::Atom;
use super::keys::KeySet;
use super::{Argument, Filter, Join};
use crate::memory::Lease;

/// What probes have learnt of a variable: the codes it can have and, for each, how many matches
/// the atoms folded into it have.
pub struct Tally<'a> {
    pub keys: KeySet,
    /// By slot; empty if every count is 1.
    pub counts: Vec<u64>,
    pub _lease: Lease<'a>,
}

/// The codes that one variable can have in a cell. Each has a *slot*, counted from 0.
#[derive(Clone)]
pub struct Domain<'a> {
    pub span: Span,
    pub tally: Option<Arc<Tally<'a>>>,
    /// The slot in the tally's keys of the first code in the span.
    pub first: u32,
    pub slots: u64,
    /// The logarithm of `slots`, kept because estimates ask for it often.
    pub log_slots: f64,
}

impl<'a> Domain<'a> {
    /// The codes in `span` that the tally has, if there is one. The span shrinks to fit them.
    pub fn new(mut span: Span, tally: Option<Arc<Tally<'a>>>) -> Self {
        let (mut first, mut slots) = (0, span.len());
        if let Some(Tally { keys, .. }) = tally.as_deref() {
            let inside = keys.slots(span);
            (first, slots) = (inside.start, inside.len() as u64);
            span = if slots == 0 {
                Span::EMPTY
            } else {
                Span { min: keys.code(first), max: keys.code(inside.end - 1) }
            };
        }
        Self { span, tally, first, slots, log_slots: (slots as f64).log2() }
    }

    /// Drops the codes outside `span`.
    pub fn narrow(&mut self, span: Span) {
        if !span.covers(self.span) {
            *self = Self::new(self.span.meet(span), self.tally.take());
        }
    }

    /// Whether the variable can still vary. If not, it is a constant in this cell.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.slots > 1
    }

    #[inline]
    pub fn keys(&self) -> Option<&KeySet> {
        self.tally.as_deref().map(|tally| &tally.keys)
    }

    /// The count of each slot, unless all are 1.
    #[inline]
    pub fn counts(&self) -> Option<&[u64]> {
        self.tally
            .as_deref()
            .filter(|tally| !tally.counts.is_empty())
            .map(|tally| &tally.counts[self.first as usize..])
    }

    /// How many of the domain's codes are less than `code`, which must lie in the span, and
    /// whether it is one of them.
    #[inline(always)]
    pub fn find(&self, code: u32) -> (u32, bool) {
        match self.keys() {
            Some(keys) => {
                let (slot, present) = keys.find(code);
                (slot - self.first, present)
            }
            None => (code - self.span.min, true),
        }
    }

    /// The code in a slot.
    pub fn code(&self, slot: u32) -> u32 {
        self.keys().map_or_else(|| self.span.min + slot, |keys| keys.code(self.first + slot))
    }

    /// Visits the codes in ascending order.
    pub fn for_each(&self, visit: impl FnMut(u32)) {
        match self.keys() {
            Some(keys) => keys.for_each(self.span, visit),
            None => (self.span.min..=self.span.max).for_each(visit),
        }
    }
}

/// An atom that a cell has yet to join, and what is known of its size there.
#[derive(Clone, Copy)]
pub struct Live<'a> {
    pub atom: &'a Atom<'a>,
    /// The rows of the leaves that meet the cell: the most that a scan reads.
    pub touched: u64,
    /// The logarithm of the share of its variables' combinations that are rows.
    pub log_density: f64,
    /// Whether a scan has counted the rows that pass the key sets, here or in a cell above.
    pub measured: bool,
    /// Whether it has been scanned in this very cell.
    pub scanned: bool,
}

/// A box of the search space. The matches of a join are those of its cells, which are disjoint; so
/// cells are also what threads take, and what is halved when memory runs short.
///
/// The triangles `e(a,b), e(b,c), e(a,c)` over codes 0 to 7 start as the cell `a, b, c ∈ 0..=7`.
/// A split on `a` leaves `a ∈ 0..=3` and `a ∈ 4..=7`: in the first, `e(a,b)` and `e(a,c)` have only the
/// upper half of their quadtree left. If those rows use only `b ∈ {2, 6}`, a probe makes that the
/// domain of `b`, and `e(b,c)` is down to two lines of its grid.
#[derive(Clone)]
pub struct Cell<'a> {
    pub join: &'a Join<'a>,
    pub domains: Vec<Domain<'a>>,
    pub atoms: Vec<Live<'a>>,
    /// The filters not yet known to hold.
    pub filters: Vec<&'a (Filter, Vec<Variable>)>,
    /// How many matches each match of what is left stands for; `u64::MAX` after an overflow.
    pub weight: u64,
    /// The splits above this cell.
    pub depth: usize,
}

/// The part that a variable plays in what is left of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It has one code.
    Fixed,
    /// Only one atom knows of it, so it can be summed away with that atom.
    Private,
    /// It stands in at most one atom, but the output or a filter across atoms needs it.
    Needed,
    /// It stands in several atoms.
    Joined,
}

impl<'a> Cell<'a> {
    /// The whole search space.
    pub fn root(join: &'a Join<'a>) -> Self {
        let live = |atom: &'a Atom<'a>| {
            let root = atom.trie.root();
            let sides = root
                .bounds()
                .iter()
                .zip(&atom.arguments)
                .filter(|(_, argument)| **argument != Argument::Any);
            let log_volume: f64 =
                sides.map(|(bounds, _)| (bounds.span().len() as f64).log2()).sum();
            let log_density = (root.rows() as f64).log2() - log_volume;
            Live { atom, touched: root.rows(), log_density, measured: false, scanned: false }
        };
        Self {
            join,
            domains: join.spans.iter().map(|&span| Domain::new(span, None)).collect(),
            atoms: join.atoms.iter().map(live).collect(),
            filters: join.filters.iter().collect(),
            weight: 1,
            depth: 0,
        }
    }

    #[inline]
    pub fn domain(&self, variable: Variable) -> &Domain<'a> {
        &self.domains[variable.0]
    }

    /// The variables that can still vary.
    pub fn open(&self) -> impl Iterator<Item = Variable> {
        (0..self.domains.len()).map(Variable).filter(|&variable| self.domain(variable).is_open())
    }

    /// Those of `atom`, each with its column.
    pub fn open_in(&self, atom: &'a Atom<'a>) -> impl Iterator<Item = (Variable, usize)> {
        atom.variables.iter().copied().filter(|&(variable, _)| self.domain(variable).is_open())
    }

    /// Whether the rows of `atom` alone decide a filter on `variables`.
    pub fn covers(&self, atom: &Atom<'_>, variables: &[Variable]) -> bool {
        variables
            .iter()
            .all(|&variable| !self.domain(variable).is_open() || atom.column_of(variable).is_some())
    }

    /// The filters that no single atom decides.
    pub fn crossing(&self) -> impl Iterator<Item = &'a (Filter, Vec<Variable>)> {
        let covered = |variables| {
            self.atoms
                .iter()
                .any(|live| live.atom.is_positive() && self.covers(live.atom, variables))
        };
        self.filters.iter().copied().filter(move |(_, variables)| !covered(variables))
    }

    pub fn roles(&self) -> Vec<Role> {
        let mut atoms = vec![0u32; self.domains.len()];
        self.atoms
            .iter()
            .flat_map(|live| &live.atom.variables)
            .for_each(|(variable, _)| atoms[variable.0] += 1);
        // A variable whose atoms have all been folded stands in its key set instead.
        let mut grounded = vec![false; self.domains.len()];
        let positive = self.atoms.iter().filter(|live| live.atom.is_positive());
        positive
            .flat_map(|live| &live.atom.variables)
            .for_each(|(variable, _)| grounded[variable.0] = true);
        let role = |variable: usize| match atoms[variable] + u32::from(!grounded[variable]) {
            _ if !self.domains[variable].is_open() => Role::Fixed,
            2.. => Role::Joined,
            _ if self.join.kept[variable] => Role::Needed,
            _ => Role::Private,
        };
        let mut roles: Vec<Role> = (0..self.domains.len()).map(role).collect();
        for variable in self.crossing().flat_map(|(_, variables)| variables) {
            if roles[variable.0] == Role::Private {
                roles[variable.0] = Role::Needed;
            }
        }
        roles
    }

    /// The logarithm of the number of combinations of the variables of `atom`.
    pub fn log_volume(&self, atom: &Atom<'_>) -> f64 {
        atom.variables.iter().map(|&(variable, _)| self.domain(variable).log_slots).sum()
    }

    /// About how many rows of an atom lie in the cell.
    pub fn expected(&self, live: &Live<'_>) -> f64 {
        (live.log_density + self.log_volume(live.atom)).exp2().min(live.touched as f64)
    }

    /// Draws the cheap conclusions from the domains. Returns false if the cell has no match.
    pub fn settle(&mut self) -> Result<bool, Damage> {
        for (filter, _) in &self.filters {
            if let Filter::Codes(left, Operator::Less | Operator::AtMost, right) = *filter {
                let (floor, ceiling) = (self.domain(left).span.min, self.domain(right).span.max);
                self.domains[left.0].narrow(Span { min: 0, max: ceiling });
                self.domains[right.0].narrow(Span { min: floor, max: u32::MAX });
            }
        }
        for domain in self.domains.iter_mut().filter(|domain| !domain.is_open()) {
            if domain.slots == 0 {
                return Ok(false);
            }
            self.weight = self.weight.saturating_mul(domain.counts().map_or(1, |counts| counts[0]));
            domain.tally = None;
        }
        for index in (0..self.filters.len()).rev() {
            let (filter, variables) = self.filters[index];
            let verdict = if variables.iter().any(|&variable| self.domain(variable).is_open()) {
                filter.decide(&|variable| self.domain(variable).span)
            } else {
                Some(filter.holds(self.join.universe, &|variable| self.domain(variable).span.min)?)
            };
            match verdict {
                Some(false) => return Ok(false),
                Some(true) => drop(self.filters.swap_remove(index)),
                None => {}
            }
        }
        Ok(true)
    }
}
