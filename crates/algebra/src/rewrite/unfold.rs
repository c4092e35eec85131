//! Replacing an atom of a view with the view's own joins, so that all their atoms are joined at
//! once.
//!
//! A view is left to be run for batches of keys where unfolding would change the answer, repeat
//! work, or grow past the limits here. So the unfolded query is never much larger than its text.

use super::attached::simplify;
use super::negation::{is_negatable, negation, without_repeats};
use crate::constant::Constant;
use crate::error::{Checked, QueryError};
use crate::join::{Atom, Join, Sign};
use crate::limits::{MAX_ATOMS, MAX_RULES, MAX_VARIABLES};
use crate::operator::Operator;
use crate::query::{Query, View};
use crate::term::Term;

/// The most joins that one join unfolds into, where it has the choice.
const MAX_BRANCHES: usize = 64;
/// The most terms and conditions that unfolding may copy in a whole query.
const MAX_COPIED: usize = 1 << 20;

struct Unfolder<'a> {
    constants: &'a [Constant],
    /// The views so far, which are unfolded already.
    views: &'a [View],
    copied: usize,
}

pub fn unfold_views(query: &mut Query) -> Checked<()> {
    let mut copied = 0;
    for index in 0..=query.views.len() {
        let (views, later) = query.views.split_at_mut(index);
        let mut unfolder = Unfolder { constants: &query.constants, views, copied };
        unfolder.tree(&mut later.first_mut().unwrap_or(&mut query.answer).tree, false)?;
        copied = unfolder.copied;
    }
    Ok(())
}

impl Unfolder<'_> {
    /// Unfolds the joins of a tree. `into_set` says that its repeated rows will be dropped.
    fn tree(&mut self, tree: &mut Operator, into_set: bool) -> Checked<()> {
        if let Operator::Join(join) = tree {
            match self.views {
                [] => join.tidy(),
                _ => *tree = Operator::of_joins(self.join(std::mem::take(join), into_set)?),
            }
            return Ok(());
        }
        let into_set = tree.drops_repeats_of_input(into_set);
        tree.inputs_mut().iter_mut().try_for_each(|input| self.tree(input, into_set))?;
        if let Operator::Union(parts) = tree {
            *tree = Operator::union(std::mem::take(parts));
        }
        Ok(())
    }

    fn join(&mut self, mut join: Join, into_set: bool) -> Checked<Vec<Join>> {
        simplify(&mut join, self.views);
        // Last atom first, so that the atoms which take its place move none that is still to come.
        let (positions, copied) = ((0..join.atoms.len()).rev(), self.copied);
        let mut branches = vec![join];
        for position in positions {
            self.atom(&mut branches, position, into_set)?;
        }
        // But this join's conditions may now make an outer join of a view an inner one.
        match &mut branches[..] {
            [only] if self.copied > copied && !only.is_plain() => {
                self.join(std::mem::take(only), into_set)
            }
            _ => Ok(branches),
        }
    }

    /// The joins that can take the place of a view's atom in `user`, if it should be unfolded.
    fn parts(&self, view: &View, user: &Join, atom: &Atom, into_set: bool) -> Option<Vec<Join>> {
        let (joins, is_set) = match &view.tree {
            Operator::Distinct(input) => (&**input, true),
            other => (other, false),
        };
        let joins = joins.is_only_joins().then(|| joins.leaves())?;
        let is_worthwhile = match atom.sign {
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
    fn atom(&mut self, branches: &mut Vec<Join>, position: usize, into_set: bool) -> Checked<()> {
        let atom = &branches[0].atoms[position];
        let Some(view) = atom.view().map(|index| &self.views[index]) else { return Ok(()) };
        let Some(parts) = self.parts(view, &branches[0], atom, into_set) else { return Ok(()) };

        let size = |joins: &[Join]| joins.iter().map(Join::size).sum::<usize>();
        let most = |joins: &[Join], of: fn(&Join) -> usize| joins.iter().map(of).max().unwrap_or(0);
        let total = |of: fn(&Join) -> usize| most(branches, of) + most(&parts, of);
        // A trie would have to hold every repeat of a row, which joins can count by multiplying.
        let must = !view.tree.is_set() && !into_set && atom.is_positive();
        let (count, atoms) = match atom.sign {
            Sign::Positive => (branches.len() * parts.len(), total(|join| join.atoms.len())),
            _ => (branches.len(), most(branches, |join| join.atoms.len()) + parts.len()),
        };
        let copied = self.copied + size(branches) * parts.len() + size(&parts) * branches.len();
        if count > if must { MAX_RULES } else { MAX_BRANCHES }
            || atoms > MAX_ATOMS + 1
            || total(|join| join.variables.len()) > MAX_VARIABLES
            || copied > MAX_COPIED
        {
            let message = format!(
                "the subqueries and unions unfold past the limit of {MAX_RULES} joins of {MAX_ATOMS} tables"
            );
            return if must { Err(QueryError::new(message)) } else { Ok(()) };
        }
        self.copied = copied;

        for mut branch in std::mem::take(branches) {
            let Atom { terms, sign, .. } = branch.atoms.remove(position);
            let later = branch.atoms.len() - position;
            let in_place = |mut own: Join| {
                own.atoms[position..].rotate_left(later);
                own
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
        Ok(())
    }
}
