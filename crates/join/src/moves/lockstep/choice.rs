//! Which split to make next, while some atom is still above its leaves.
//!
//! Any choice gives the right answer. The fastest, on most data, is to take the atom with the
//! fewest rows all the way to a leaf, since its rows then rule out most of the others' subtrees.
//! But that can be slower than the AGM bound, so it is done only until the work reaches the bound.
//!
//! From then on the atoms go down in lockstep: the one to move is the one whose rows differ on the
//! earliest bit of the expansion order. Each subtree then lies within one prefix of that order, and
//! subtrees whose bounds meet lie within the same one, where every atom has a row. Those prefixes
//! are the nodes of the paper's recursion tree, and each stands for a bounded number of cells here,
//! because no atom is ahead by more than a digit or a leaf.

use quadrille_algebra::Variable;
use quadrille_reader::Subtree;

use super::cursors::Cursors;
use super::hypergraph::Hypergraph;
use super::order::{Bit, ExpansionOrder};
use crate::agm;
use crate::runtime::meter::WorkMeter;

/// The AGM bound is computed only after this much work. Less would slow small joins down, and more
/// would let them stray further from the bound.
const WORK_BEFORE_BOUND: u64 = 1 << 14;

/// With this many rows for each code of a variable, two atoms are joined faster code by code than
/// leaf by leaf. The first costs a visit to each leaf for each code, and the second a join of each
/// pair of leaves.
const MANY_ROWS_PER_CODE: f64 = 16.0;

/// The leaves of a subtree with this many rows stay in its atom's cache. Less would split the other
/// atoms needlessly early, and more would decode leaves again and again.
const CACHED_ROWS: f64 = 8192.0;
/// An atom with this many times fewer rows than another rules out enough of those to go first.
const MAX_IMBALANCE: f64 = 16.0;

/// When to stop splitting.
#[derive(Clone, Copy)]
pub enum Until<'p> {
    /// These atoms are in leaves, or else the variable that is to be fixed next has one code.
    Leaves { atoms: &'p [usize], next: Option<Variable> },
    /// The rows of this atom can be counted: it is in a leaf, or all of its subtree matches.
    Countable(usize),
    /// Every bit has been fixed, one at a time, as in the paper.
    LastBit,
}

/// A way to split a cell.
pub enum Choice<'a> {
    /// Into the children of an inner node of this atom.
    Children(usize, Subtree<'a>),
    /// Into the codes that have this bit clear, and those that have it set.
    Halves(Bit),
}

/// The state of one search's choices.
pub struct Chooser<'s, 'a> {
    hypergraph: &'s Hypergraph<'s, 'a>,
    /// The AGM bound, once it is known.
    bound: Option<u64>,
    /// The expansion order, once it is needed.
    order: Option<ExpansionOrder>,
}

impl<'s, 'a> Chooser<'s, 'a> {
    pub fn new(hypergraph: &'s Hypergraph<'s, 'a>) -> Self {
        Self { hypergraph, bound: None, order: None }
    }

    /// The next split of a cell that is `depth` splits into a walk; `None` at its end.
    #[inline(always)]
    pub fn choose(
        &mut self,
        meter: &WorkMeter<'_>,
        cursors: &Cursors<'_, 'a>,
        until: Until<'_>,
        depth: usize,
    ) -> Option<Choice<'a>> {
        let (atoms, next) = match until {
            Until::Leaves { atoms, next } => (atoms, next),
            Until::Countable(atom) => {
                let node =
                    cursors.subtree(atom).filter(|&node| !self.all_match(cursors, atom, node));
                return node.map(|node| Choice::Children(atom, node));
            }
            Until::LastBit => return self.order().bits.get(depth).copied().map(Choice::Halves),
        };
        if cursors.are_in_leaves(atoms) || next.is_some_and(|next| cursors.span(next).is_point()) {
            return None;
        }
        let atom = if self.has_spent_bound(meter) {
            self.furthest_behind(cursors, atoms)
        } else if let Some(next) = next.filter(|&next| self.has_crowded_codes(cursors, next)) {
            return Bit::first_undecided(next, cursors.span(next)).map(Choice::Halves);
        } else {
            self.smallest(cursors, atoms).or_else(|| self.furthest_behind(cursors, atoms))
        }?;
        Some(Choice::Children(atom, cursors.subtree(atom)?))
    }

    pub fn order(&mut self) -> &ExpansionOrder {
        self.order.get_or_insert_with(|| ExpansionOrder::new(self.hypergraph))
    }

    /// The atom whose subtree's rows differ on the earliest bit of the expansion order.
    fn furthest_behind(&mut self, cursors: &Cursors<'_, 'a>, atoms: &[usize]) -> Option<usize> {
        let (hypergraph, order) = (self.hypergraph, self.order());
        let first_place = |&(atom, node): &(usize, Subtree<'_>)| {
            let columns = hypergraph.columns[atom].iter().zip(node.bounds());
            let bits = columns
                .filter_map(|(&variable, bounds)| Bit::first_undecided(variable, bounds.span()));
            bits.map(|bit| order.place(bit)).min()
        };
        let nodes = atoms.iter().filter_map(|&atom| Some((atom, cursors.subtree(atom)?)));
        nodes.min_by_key(first_place).map(|(atom, _)| atom)
    }

    /// Whether this thread has done as much work as the cell's AGM bound. Its work in earlier
    /// cells counts too, so that many cells do not earn many allowances.
    fn has_spent_bound(&mut self, meter: &WorkMeter<'_>) -> bool {
        let bound = || agm::cover_of(self.hypergraph.cell).bound as u64;
        meter.work() > WORK_BEFORE_BOUND && meter.work() > *self.bound.get_or_insert_with(bound)
    }

    /// The atom that is expected to have the fewest rows. `None` while the atoms share all their
    /// variables and are all large, since they should then shrink together until their leaves fit
    /// the caches.
    #[inline(always)]
    fn smallest(&self, cursors: &Cursors<'_, 'a>, atoms: &[usize]) -> Option<usize> {
        let hypergraph = self.hypergraph;
        let (mut smallest, mut fewest, mut most) = (None, f64::INFINITY, 0.0f64);
        let mut any_in_leaf = false;
        for &atom in atoms {
            let Some(node) = cursors.subtree(atom) else {
                any_in_leaf = true;
                continue;
            };
            let rows = self.expected_rows(cursors, atom, node);
            if rows < fewest {
                (smallest, fewest) = (Some(atom), rows);
            }
            most = most.max(rows);
        }
        let all_are_large = !any_in_leaf && most > CACHED_ROWS && most < MAX_IMBALANCE * fewest;
        let mut variables = atoms.iter().flat_map(|&atom| &hypergraph.columns[atom]);
        smallest.filter(|_| {
            !(all_are_large && variables.all(|&holding| !hypergraph.is_private(holding)))
        })
    }

    /// About how many rows under `node` agree with the cell and with the leaves entered so far.
    #[inline(always)]
    fn expected_rows(&self, cursors: &Cursors<'_, 'a>, atom: usize, node: Subtree<'a>) -> f64 {
        let mut rows = node.rows() as f64;
        for (&variable, bounds) in self.hypergraph.columns[atom].iter().zip(node.bounds()) {
            let mut codes = cursors.span(variable).len();
            for holder in &self.hypergraph.holders[variable.0] {
                if cursors.subtree(holder.atom).is_none() {
                    codes = codes.min(cursors.rows(holder.atom).len() as u64);
                }
            }
            rows *= codes as f64 / bounds.span().len() as f64;
        }
        rows
    }

    /// Whether each code of `variable` has so many rows, in atoms that are independent once it is
    /// fixed, that their leaves should not be tried in every combination.
    fn has_crowded_codes(&self, cursors: &Cursors<'_, 'a>, variable: Variable) -> bool {
        let hypergraph = self.hypergraph;
        let mut combinations = 1.0;
        for holder in &hypergraph.holders[variable.0] {
            let Some(node) = cursors.subtree(holder.atom) else { continue };
            let rows_per_code =
                node.rows() as f64 / node.bounds()[holder.column].span().len() as f64;
            if rows_per_code < 1.0 {
                // This atom rules out most codes, once it is in a leaf.
                return false;
            }
            let mut others =
                hypergraph.columns[holder.atom].iter().filter(|&&other| other != variable);
            if others.all(|&other| !hypergraph.is_joined(other) || cursors.span(other).is_point()) {
                combinations *= rows_per_code.min(MANY_ROWS_PER_CODE);
            }
        }
        combinations >= MANY_ROWS_PER_CODE * MANY_ROWS_PER_CODE
    }

    /// Whether the bounds of `node` show that all its rows match `atom` in the cell.
    fn all_match(&self, cursors: &Cursors<'_, 'a>, atom: usize, node: Subtree<'a>) -> bool {
        let hypergraph = self.hypergraph;
        let all_inside =
            hypergraph.columns[atom].iter().zip(node.bounds()).all(|(&variable, bounds)| {
                let span = cursors.span(variable);
                span.covers(bounds.span())
                    && (span.is_point() || hypergraph.keyed(variable).is_none())
            });
        all_inside && hypergraph.selections[atom].passes_all(node.bounds())
    }
}
