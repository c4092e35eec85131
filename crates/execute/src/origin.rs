//! Tracing a column back to a stored relation, whose bounds and leaves say how its codes are
//! spread.

use std::cmp::Reverse;

use quadrille_algebra::{Atom, Operator, Query, Source, Term};
use quadrille_format::Span;
use quadrille_format::catalog::Record;

/// A column of a stored relation, in the atom that reads it.
pub struct Origin<'q> {
    pub record: &'q Record,
    pub terms: &'q [Term],
    pub column: usize,
}

impl<'q> Origin<'q> {
    /// The most selective atom that `column` of `tree` is copied from, if keys on the column reach
    /// one. In a union it is that of the part that reads the largest relation.
    pub fn of(query: &'q Query, mut tree: &'q Operator, mut column: usize) -> Option<Self> {
        loop {
            let Operator::Join(join) = tree else {
                column = tree.source_of(column)?;
                let has_variable = |input: &&Operator| match input {
                    Operator::Join(join) => join.head[column].variable().is_some(),
                    _ => true,
                };
                let inputs = tree.inputs().iter().filter(has_variable);
                tree = inputs.min_by_key(|input| Reverse(most_rows(input)))?;
                continue;
            };
            let variable = Term::Variable(join.head[column].variable()?);
            let holders = join.atoms.iter().filter(|atom| atom.is_positive()).filter_map(|atom| {
                Some((atom, atom.terms.iter().position(|&term| term == variable)?))
            });
            let (atom, place) =
                holders.min_by_key(|&(atom, place)| preference(query, atom, place))?;
            match &atom.source {
                Source::Stored(record) => {
                    return Some(Self { record, terms: &atom.terms, column: place });
                }
                Source::View(index) => (tree, column) = (&query.views[*index].tree, place),
                Source::Keys => return None,
            }
        }
    }

    /// The span of the column's codes.
    pub fn span(&self) -> Span {
        self.record.root.bounds[self.column].span()
    }
}

/// The rows of the largest stored relation that `tree` reads itself.
fn most_rows(tree: &Operator) -> Option<u64> {
    let atoms = tree.leaves().into_iter().flat_map(|join| &join.atoms);
    let rows = atoms.filter_map(|atom| match &atom.source {
        Source::Stored(record) => atom.is_positive().then_some(record.root.rows),
        _ => None,
    });
    rows.max()
}

/// Least for a stored relation with many constants and few rows, and greatest for a computed
/// column.
fn preference(query: &Query, atom: &Atom, column: usize) -> impl Ord + use<> {
    let constants = atom.terms.iter().filter(|term| matches!(term, Term::Constant(_))).count();
    match &atom.source {
        Source::Stored(record) => (0, Reverse(constants), record.root.rows),
        Source::View(index) => {
            let is_computed = query.views[*index].tree.source_of(column).is_none();
            (1 + u8::from(is_computed), Reverse(constants), 0)
        }
        Source::Keys => (3, Reverse(0), 0),
    }
}
