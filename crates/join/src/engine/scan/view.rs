//! The rows of one atom that lie in a cell.

use quadrille_format::Span;
use quadrille_kernel::Kernel;
use quadrille_query::{Operator, Sign, Variable};
use quadrille_reader::{Bounds, Damage, Descent, LeafRows, Subtree};

use crate::engine::cell::Cell;
use crate::engine::filter::Substitute;
use crate::engine::join::Atom;
use crate::engine::keys::{KeySet, Slots};
use crate::engine::{Argument, Filter};
use crate::error::Outcome;

/// What a cell asks of the rows of an atom, in terms of the atom's columns.
pub struct View<'v, 'a> {
    pub cell: &'v Cell<'a>,
    pub(super) atom: &'a Atom<'a>,
    /// Columns whose codes must be keys, sparsest first.
    pub(super) keys: Vec<(usize, &'v KeySet)>,
    /// Here a variable is a column. With each filter go the columns it reads.
    pub(super) filters: Vec<(Filter, Vec<Variable>)>,
}

impl<'v, 'a> View<'v, 'a> {
    pub fn new(cell: &'v Cell<'a>, atom: &'a Atom<'a>) -> Result<Self, Damage> {
        let (universe, mut filters) = (cell.join.universe, Vec::new());
        let place = |variable| match atom.column_of(variable) {
            Some(column) => Substitute::Renamed(Variable(column)),
            None => Substitute::Fixed(cell.domain(variable).span.min),
        };
        for (filter, _) in cell.filters.iter().filter(|(_, variables)| cell.covers(atom, variables))
        {
            filters.push(filter.substitute(universe, &place)?);
        }
        for (column, &argument) in atom.arguments.iter().enumerate() {
            if let Argument::Variable(variable) = argument
                && let Some(first) = atom.column_of(variable).filter(|&first| first != column)
            {
                filters.push(Filter::Codes(Variable(first), Operator::Equal, Variable(column)));
            }
            if let Some(null) =
                universe.null().filter(|_| atom.sign == Sign::Negated && argument != Argument::Any)
            {
                filters.push(Filter::against_code(Variable(column), Operator::NotEqual, null.0));
            }
        }
        let keyed = atom
            .variables
            .iter()
            .filter_map(|&(variable, column)| Some((column, cell.domain(variable).keys()?)));
        let mut keys: Vec<_> = keyed.collect();
        keys.sort_by_key(|(_, keys)| keys.len());
        let filters = filters.into_iter().map(|filter| {
            let columns = filter.variables();
            (filter, columns)
        });
        Ok(Self { cell, atom, keys, filters: filters.collect() })
    }

    /// The box of the cell: a span for each column.
    pub(super) fn spans(&self) -> impl Iterator<Item = Span> {
        self.atom
            .arguments
            .iter()
            .map(|argument| argument.span(|variable| self.cell.domain(variable).span))
    }

    /// Whether a subtree with these bounds can hold a row of the cell.
    #[inline(always)]
    fn admits(&self, bounds: &[Bounds]) -> bool {
        for &(column, keys) in &self.keys {
            if keys.slots(bounds[column].span()).is_empty() {
                return false;
            }
        }
        self.filters
            .iter()
            .all(|(filter, _)| filter.decide(&|column| bounds[column.0].span()) != Some(false))
    }

    /// Whether all its rows lie in the box of `descent` and pass the filters.
    /// Key sets are not asked.
    #[inline(always)]
    pub(super) fn encloses(&self, descent: &Descent<'_>, bounds: &[Bounds]) -> bool {
        descent.encloses(bounds)
            && self
                .filters
                .iter()
                .all(|(filter, _)| filter.decide(&|column| bounds[column.0].span()) == Some(true))
    }

    /// Goes on with the children of `subtree` that can hold a row of the cell.
    #[inline(always)]
    pub(super) fn enter(
        &self,
        descent: &mut Descent<'a>,
        subtree: Subtree<'a>,
    ) -> Result<(), Damage> {
        descent.enter(
            subtree,
            #[inline(always)]
            |bounds| self.admits(bounds),
        )
    }

    /// Leaves live only the rows of `leaf` whose codes are keys, and finds their `slots` in the
    /// `wanted` columns.
    #[inline(always)]
    pub(super) fn keep_keys(
        &self,
        kernel: Kernel,
        leaf: &mut LeafRows<'_>,
        wanted: &[usize],
        slots: &mut [Slots],
    ) {
        for &(column, keys) in &self.keys {
            if !leaf.live().is_empty() {
                leaf.decode(column);
                let find_slots = wanted.contains(&column);
                leaf.keep(keys.select(kernel, leaf, column, &mut slots[column], find_slots));
            }
        }
    }

    /// Leaves live only the rows of `leaf`, which has these `bounds`, that pass the filters.
    #[inline(always)]
    pub(super) fn keep_passing(
        &self,
        kernel: Kernel,
        leaf: &mut LeafRows<'_>,
        bounds: &[Bounds],
    ) -> Outcome {
        let side = |column: Variable| bounds[column.0].span();
        for (filter, columns) in &self.filters {
            if !leaf.live().is_empty() && filter.decide(&side) != Some(true) {
                columns.iter().for_each(|column| leaf.decode(column.0));
                leaf.keep(filter.select(kernel, self.cell.join.universe, leaf)?);
            }
        }
        Ok(())
    }
}
