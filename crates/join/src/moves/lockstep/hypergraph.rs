//! A cell in the form that lockstep reads: every column of every atom stands for a variable.

use quadrille_algebra::Variable;
use quadrille_format::Span;

use crate::atom::{CodeTerm, TrieAtom};
use crate::cell::Cell;
use crate::domain::Domain;
use crate::filter::{Filter, Scoped};
use crate::scan::AtomSelection;

/// A column of an atom, which is known by its place in the cell.
#[derive(Clone, Copy)]
pub struct Holder {
    pub atom: usize,
    pub column: usize,
}

/// Which atoms of a cell hold which variables. Each wildcard and each constant is a variable too,
/// numbered after the cell's own: one that nothing else mentions, and one whose span is a point.
pub struct Hypergraph<'c, 'a> {
    pub cell: &'c Cell<'a>,
    /// For each atom, the variable of each column.
    pub columns: Vec<Vec<Variable>>,
    /// For each variable, the codes that it can have.
    pub spans: Vec<Span>,
    /// For each variable, the positive atoms that hold it, each with the first column that does.
    pub holders: Vec<Vec<Holder>>,
    /// For each variable, the filters that mention it.
    pub filters: Vec<Vec<&'a Filter<'a>>>,
    /// For each atom, what the cell asks of its rows alone.
    pub selections: Vec<AtomSelection<'c, 'a>>,
}

impl<'c, 'a> Hypergraph<'c, 'a> {
    pub fn new(cell: &'c Cell<'a>) -> Self {
        let mut spans: Vec<Span> = cell.domains.iter().map(|domain| domain.span).collect();
        let mut variable_of = |&argument: &CodeTerm| match argument {
            CodeTerm::Variable(variable) => variable,
            _ => {
                spans.push(argument.span(|_| Span::ALL));
                Variable(spans.len() - 1)
            }
        };
        let atoms = || cell.atoms.iter().map(|member| member.atom);
        let columns: Vec<Vec<Variable>> =
            atoms().map(|atom| atom.arguments.iter().map(&mut variable_of).collect()).collect();

        let mut holders = vec![Vec::<Holder>::new(); spans.len()];
        for (atom, _) in atoms().enumerate().filter(|(_, atom)| atom.is_positive()) {
            for (column, variable) in columns[atom].iter().enumerate() {
                if holders[variable.0].last().is_none_or(|last| last.atom != atom) {
                    holders[variable.0].push(Holder { atom, column });
                }
            }
        }
        let mut filters = vec![Vec::new(); spans.len()];
        for Scoped { filter, variables } in &cell.filters {
            variables.iter().for_each(|variable| filters[variable.0].push(filter));
        }
        let selections = atoms().map(|atom| AtomSelection::new(cell, atom)).collect();
        Self { cell, columns, spans, holders, filters, selections }
    }

    #[inline]
    pub fn atom(&self, atom: usize) -> &'a TrieAtom<'a> {
        self.cell.atoms[atom].atom
    }

    /// The atoms that are not negated.
    pub fn positive(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&atom| self.atom(atom).is_positive())
    }

    /// The domain of `variable`, if it is a key set.
    #[inline]
    pub fn keyed(&self, variable: Variable) -> Option<&'c Domain> {
        self.cell.domains.get(variable.0).filter(|domain| domain.keys().is_some())
    }

    /// Whether several atoms hold `variable`.
    #[inline]
    pub fn is_joined(&self, variable: Variable) -> bool {
        self.holders[variable.0].len() > 1
    }

    /// Whether `variable` can vary, and no second atom holds it.
    #[inline]
    pub fn is_private(&self, variable: Variable) -> bool {
        !self.is_joined(variable) && !self.spans[variable.0].is_point()
    }

    /// Whether the output has `variable`.
    pub fn is_kept(&self, variable: Variable) -> bool {
        self.cell.goal.kept.get(variable.0) == Some(&true)
    }
}
