//! The rows of one atom that lie in a cell.

use quadrille_algebra::{Comparison, Sign, Variable};
use quadrille_format::Span;
use quadrille_kernel::{Kernel, Mask};
use quadrille_reader::{Bounds, LeafRows, PageError};

use crate::atom::{CodeTerm, TrieAtom};
use crate::cell::Cell;
use crate::filter::{Filter, Scoped};
use crate::keys::{KeySet, Slots};

/// What a cell asks of the rows of an atom, in terms of the atom's columns.
pub struct AtomSelection<'v, 'a> {
    pub cell: &'v Cell<'a>,
    pub atom: &'a TrieAtom<'a>,
    /// Columns whose codes must be keys, sparsest first.
    pub(super) keys: Vec<(usize, &'v KeySet)>,
    /// Here a variable is a column.
    pub filters: Vec<Scoped<'a>>,
    /// What the atom's last column must lie in, beside its side of the cell.
    pub last: Span,
}

impl<'v, 'a> AtomSelection<'v, 'a> {
    pub fn new(cell: &'v Cell<'a>, atom: &'a TrieAtom<'a>) -> Self {
        let mut filters = Vec::new();
        let place = |variable| match atom.column_of(variable) {
            Some(column) => CodeTerm::Variable(Variable(column)),
            None => CodeTerm::Code(cell.domain(variable).span.min),
        };
        for scoped in cell.filters.iter().filter(|scoped| cell.covers(atom, &scoped.variables)) {
            filters.push(scoped.filter.substitute(&place));
        }
        for (column, &argument) in atom.arguments.iter().enumerate() {
            if let CodeTerm::Variable(variable) = argument
                && let Some(first) = atom.column_of(variable).filter(|&first| first != column)
            {
                filters.push(Filter::Codes(Variable(first), Comparison::Equal, Variable(column)));
            }
            if let Some(null) =
                cell.join.null.filter(|_| atom.sign == Sign::Negated && argument != CodeTerm::Any)
            {
                filters.push(Filter::against_code(Variable(column), Comparison::NotEqual, null));
            }
        }
        let keyed =
            atom.variables.iter().map(|&(variable, column)| (column, cell.domain(variable)));
        let mut keyed: Vec<_> = keyed.filter(|(_, domain)| domain.has_gaps()).collect();
        // Row numbers are tested without decoding anything.
        let numbers = atom.trie.layout().keys().len();
        keyed.sort_by_key(|&(column, domain)| {
            (column != numbers, (domain.slots << 24) / domain.span.len())
        });
        let keys = keyed
            .into_iter()
            .filter_map(|(column, domain)| Some((column, domain.keys()?)))
            .collect();
        Self {
            cell,
            atom,
            keys,
            filters: filters.into_iter().map(Scoped::new).collect(),
            last: Span::ALL,
        }
    }

    /// Whether all the rows in the cell's box are selected, and none has a weight.
    pub fn is_box(&self) -> bool {
        let has_counts = |(variable, _)| self.cell.domain(variable).counts().is_some();
        !self.has_keys() && self.filters.is_empty() && !self.cell.open_in(self.atom).any(has_counts)
    }

    /// Whether any column must be a key.
    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    /// The box of the cell: a span for each column.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        (1..).zip(&self.atom.arguments).map(|(count, argument)| {
            let side = argument.span(|variable| self.cell.domain(variable).span);
            if count == self.atom.arguments.len() { side.meet(self.last) } else { side }
        })
    }

    /// Whether a subtree with these bounds can hold a row of the cell.
    #[inline(always)]
    pub fn admits(&self, bounds: &[Bounds]) -> bool {
        for &(column, keys) in &self.keys {
            if keys.slots(bounds[column].span()).is_empty() {
                return false;
            }
        }
        self.filters
            .iter()
            .all(|scoped| scoped.filter.decide(&|column| bounds[column.0].span()) != Some(false))
    }

    /// Whether all rows within these bounds pass the filters. Key sets are not asked.
    #[inline(always)]
    pub fn passes_all(&self, bounds: &[Bounds]) -> bool {
        let side = |column: Variable| bounds[column.0].span();
        self.filters.iter().all(|scoped| scoped.filter.decide(&side) == Some(true))
    }

    /// Leaves live only the selected rows of `leaf`, which has these `bounds` and is open within
    /// the box. Finds their `slots` in those of the `wanted` columns that have key sets.
    #[inline(never)]
    pub fn apply(
        &self,
        kernel: Kernel,
        (leaf, bounds): (&mut LeafRows<'_>, &[Bounds]),
        wanted: &[usize],
        slots: &mut [Slots],
    ) -> Result<(), PageError> {
        kernel.tuned(
            #[inline(always)]
            || {
                self.keep_keys(kernel, leaf, wanted, slots);
                self.keep_passing(kernel, leaf, bounds)
            },
        )
    }

    #[inline(always)]
    fn keep_keys(
        &self,
        kernel: Kernel,
        leaf: &mut LeafRows<'_>,
        wanted: &[usize],
        slots: &mut [Slots],
    ) {
        for &(column, keys) in &self.keys {
            let find_slots = wanted.contains(&column);
            if let Some(mask) = leaf.first_if_consecutive(column).filter(|_| !find_slots).and_then(
                #[inline(always)]
                |first| keys.window(first),
            ) {
                leaf.keep(mask);
            } else if !leaf.live().is_empty() {
                let found = &mut slots[column];
                // Where keys are rare, a few distinct codes are quicker to test than the rows.
                if !found.had_key
                    && let Some((codes, count)) = leaf.palette(column)
                    && !keys.has_any(kernel, codes, count)
                {
                    return leaf.keep(Mask::default());
                }
                leaf.decode(column);
                leaf.keep(keys.select(kernel, leaf, column, found, find_slots));
                found.had_key = !leaf.live().is_empty();
            }
        }
    }

    #[inline(always)]
    fn keep_passing(
        &self,
        kernel: Kernel,
        leaf: &mut LeafRows<'_>,
        bounds: &[Bounds],
    ) -> Result<(), PageError> {
        let side = |column: Variable| bounds[column.0].span();
        for Scoped { filter, variables: columns } in &self.filters {
            if !leaf.live().is_empty() && filter.decide(&side) != Some(true) {
                columns.iter().for_each(|column| leaf.decode(column.0));
                leaf.keep(filter.select(kernel, leaf)?);
            }
        }
        Ok(())
    }
}
