//! Tracing a column back to a stored relation, whose bounds and leaves say how its codes are
//! spread.

use std::cmp::Reverse;

use quadrille_algebra::Term;
use quadrille_format::Span;
use quadrille_format::catalog::RelationEntry;
use quadrille_plan::{Node, PhysicalAtom, Plan, TrieSource};

/// A column of a stored relation, in the atom that reads it.
pub struct Origin<'p> {
    pub record: &'p RelationEntry,
    pub terms: &'p [Term],
    pub column: usize,
}

impl<'p> Origin<'p> {
    /// The most selective atom that `column` of `node` is copied from, if a filter on the column reaches
    /// one. In a union it is that of the part that reads the largest relation.
    pub fn of(plan: &'p Plan, mut node: &'p Node, mut column: usize) -> Option<Self> {
        loop {
            let Some(join) = node.triejoin() else {
                let (inputs, source) = node.source_of(column)?;
                let has_variable = |input: &&Node| {
                    input.triejoin().is_none_or(|join| join.head[source].variable().is_some())
                };
                (node, column) = (
                    inputs
                        .iter()
                        .filter(has_variable)
                        .min_by_key(|input| Reverse(most_rows(input)))?,
                    source,
                );
                continue;
            };
            let variable = Term::Variable(join.head[column].variable()?);
            let holders = join.atoms.iter().filter(|atom| atom.is_positive());
            let holders = holders.filter_map(|atom| {
                Some((atom, atom.terms.iter().position(|&term| term == variable)?))
            });
            let (atom, place) = holders.min_by_key(|&(atom, _)| preference(atom))?;
            match &atom.source {
                TrieSource::Stored(record) => {
                    return Some(Self { record, terms: &atom.terms, column: place });
                }
                TrieSource::View(index) => (node, column) = (&plan.views[*index].root, place),
                TrieSource::OuterKeys => return None,
            }
        }
    }

    /// The span of the column's codes.
    pub fn span(&self) -> Span {
        self.record.root.bounds[self.column].span()
    }
}

/// The rows of the largest stored relation that `node` reads itself.
fn most_rows(node: &Node) -> Option<u64> {
    let atoms =
        node.triejoins().into_iter().flat_map(|join| &join.atoms).filter(|atom| atom.is_positive());
    atoms.filter_map(|atom| Some(atom.record()?.root.rows)).max()
}

/// Least for a stored relation with many constants and few rows.
fn preference(atom: &PhysicalAtom) -> impl Ord + use<> {
    let constants = atom.terms.iter().filter(|term| matches!(term, Term::Constant(_))).count();
    match &atom.source {
        TrieSource::Stored(record) => (0, Reverse(constants), record.root.rows),
        TrieSource::View(_) => (1, Reverse(constants), 0),
        TrieSource::OuterKeys => (2, Reverse(0), 0),
    }
}
