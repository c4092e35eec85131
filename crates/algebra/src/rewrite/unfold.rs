//! Replacing an atom of a view with the view's own joins, so that all their atoms are joined at
//! once.
//!
//! A view stays one where unfolding would change the answer, repeat
//! work, or grow past the limits here. So the unfolded query is never much larger than its text.

use super::negation::{is_negatable, negation, without_repeats};
use super::simplify_joins::simplify;
use crate::condition::Condition;
use crate::constant::Constant;
use crate::join::{Atom, Join, Sign};
use crate::limits::{MAX_ATOMS, MAX_VARIABLES};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::Term;

/// The most joins that one join unfolds into.
const MAX_BRANCHES: usize = 64;
/// The most terms and conditions that unfolding may copy in a whole query.
const MAX_COPIED: usize = 1 << 20;

struct Unfolder<'a> {
    constants: &'a [Constant],
    /// The views so far, which are unfolded already.
    views: &'a [View],
    copied: usize,
}

pub fn unfold_views(query: &mut LogicalQuery) {
    let mut copied = 0;
    for index in 0..=query.views.len() {
        let (views, later) = query.views.split_at_mut(index);
        let mut unfolder = Unfolder { constants: &query.constants, views, copied };
        unfolder.tree(&mut later.first_mut().unwrap_or(&mut query.answer).tree, false);
        copied = unfolder.copied;
    }
}

impl Unfolder<'_> {
    /// Unfolds the joins of a tree. `into_set` says that its repeated rows will be dropped.
    fn tree(&mut self, tree: &mut Operator, into_set: bool) {
        if let Operator::Join(join) = tree {
            match self.views {
                [] => join.tidy(),
                _ => *tree = Operator::of_joins(self.join(std::mem::take(join), into_set)),
            }
            return;
        }
        let into_set = tree.drops_repeats_of_input(into_set);
        tree.inputs_mut().iter_mut().for_each(|input| self.tree(input, into_set));
        if let Operator::Union(parts) = tree {
            *tree = Operator::union(std::mem::take(parts));
        }
    }

    fn join(&mut self, mut join: Join, into_set: bool) -> Vec<Join> {
        simplify(&mut join, self.views);
        // Last atom first, so that the atoms which take its place move none that is still to come.
        let (positions, copied) = ((0..join.atoms.len()).rev(), self.copied);
        let mut branches = vec![join];
        for position in positions {
            self.atom(&mut branches, position, into_set);
        }
        // But this join's conditions may now make an outer join of a view an inner one.
        match &mut branches[..] {
            [only] if self.copied > copied && !only.is_plain() => {
                self.join(std::mem::take(only), into_set)
            }
            _ => branches,
        }
    }

    /// The joins that can take the place of a view's atom in `user`, if it should be unfolded.
    fn parts(&self, view: &View, user: &Join, atom: &Atom, into_set: bool) -> Option<Vec<Join>> {
        let (joins, is_set) = match &view.tree {
            Operator::Distinct(input) => (&**input, true),
            other => (other, false),
        };
        let joins = joins.is_only_joins().then(|| joins.leaves())?;
        let mut atoms = joins.iter().flat_map(|join| &join.atoms);
        let has_carried = atoms.any(|atom| atom.carried_terms().next().is_some());
        let is_worthwhile = match atom.sign {
            // A hash join takes a union of tables as it is, and reads its other side once.
            Sign::Positive if joins.len() > 1 && has_carried && user.atoms.len() > 1 => false,
            Sign::Positive if !is_set => true,
            Sign::Positive if !into_set => {
                return without_repeats(&joins, self.views, self.constants);
            }
            // A hidden variable repeats rows, and other atoms would be joined with each repeat.
            // Only a constant's selectivity makes up for that.
            Sign::Positive => {
                user.atoms.len() == 1
                    || atom.terms.iter().any(|term| matches!(term, Term::Constant(_)))
                    || joins.iter().all(|join| join.is_kept_by(&join.head))
            }
            Sign::Negated | Sign::Absent => {
                joins.iter().all(|join| is_negatable(join, self.constants))
            }
            Sign::Optional | Sign::Marked => false,
        };
        is_worthwhile.then(|| joins.into_iter().cloned().collect())
    }

    /// Unfolds the atom at `position` of every branch, if it should be.
    fn atom(&mut self, branches: &mut Vec<Join>, position: usize, into_set: bool) {
        let atom = &branches[0].atoms[position];
        let Some(view) = atom.view().map(|index| &self.views[index]) else { return };
        let Some(parts) = self.parts(view, &branches[0], atom, into_set) else { return };

        let size = |joins: &[Join]| joins.iter().map(Join::size).sum::<usize>();
        let most = |joins: &[Join], of: fn(&Join) -> usize| joins.iter().map(of).max().unwrap_or(0);
        let total = |of: fn(&Join) -> usize| most(branches, of) + most(&parts, of);
        let (count, atoms) = match atom.sign {
            Sign::Positive => (branches.len() * parts.len(), total(|join| join.atoms.len())),
            _ => (branches.len(), most(branches, |join| join.atoms.len()) + parts.len()),
        };
        let copied = self.copied + size(branches) * parts.len() + size(&parts) * branches.len();
        if count > MAX_BRANCHES
            || atoms > MAX_ATOMS + 1
            || total(|join| join.variables.len()) > MAX_VARIABLES
            || copied > MAX_COPIED
        {
            return;
        }
        self.copied = copied;

        for mut branch in std::mem::take(branches) {
            let Atom { terms, sign, .. } = branch.atoms.remove(position);
            let later = branch.atoms.len() - position;
            let in_place = |mut unfolded: Join| {
                unfolded.atoms[position..].rotate_left(later);
                unfolded
            };
            if sign == Sign::Positive {
                branches
                    .extend(parts.iter().map(|part| in_place(branch.with_inlined(part, &terms))));
            } else {
                branch.atoms.extend(parts.iter().map(|part| negation(part, &terms, sign)));
                branches.push(in_place(branch));
            }
        }
        branches.iter_mut().for_each(Join::tidy);
        // A union whose parts are told apart by a constant is often read for just one of them.
        if !branches.iter().all(|branch| self.is_refuted(branch)) {
            branches.retain(|branch| !self.is_refuted(branch));
        }
    }

    /// Whether `join` compares two written values in a way that does not hold.
    fn is_refuted(&self, join: &Join) -> bool {
        let value = |term: Term| match term {
            Term::Constant(index) if let Constant::Value(value) = &self.constants[index] => {
                Some(value)
            }
            _ => None,
        };
        join.conditions.iter().any(|condition| {
            let &Condition::Compare(left, comparison, right) = condition else { return false };
            value(left)
                .zip(value(right))
                .is_some_and(|(left, right)| !comparison.holds_of(left, right))
        })
    }
}
