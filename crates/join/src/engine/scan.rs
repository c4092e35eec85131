//! One descent of an atom's trie, which yields its rows in a cell. Every move reads through this.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quadrille_format::Span;
use quadrille_kernel::Kernel;
use quadrille_query::{Operator, Sign, Variable};
use quadrille_reader::{Bounds, Damage, Descent, LeafRows};

use super::cell::{Cell, Domain};
use super::join::Atom;
use super::keys::{KeySet, Slots};
use super::{Argument, Filter, Join};
use crate::context::Meter;
use crate::error::Outcome;

/// Threads that share a scan take subtrees of up to this many rows in turn.
const SHARED_ROWS: u64 = 1 << 13;

/// What a cell asks of the rows of an atom, in terms of the atom's columns.
pub struct View<'v, 'a> {
    pub cell: &'v Cell<'a>,
    atom: &'a Atom<'a>,
    /// Columns whose codes must be keys, sparsest first.
    keys: Vec<(usize, &'v KeySet)>,
    /// Here a variable is a column. With each filter go the columns it reads.
    filters: Vec<(Filter, Vec<Variable>)>,
}

impl<'v, 'a> View<'v, 'a> {
    pub fn new(cell: &'v Cell<'a>, atom: &'a Atom<'a>) -> Result<Self, Damage> {
        let (universe, mut filters) = (cell.join.universe, Vec::new());
        let place =
            |variable| atom.column_of(variable).map(Variable).ok_or(cell.domain(variable).span.min);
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

    fn spans(&self) -> impl Iterator<Item = Span> {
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

    /// Whether all its rows lie in the box of `descent` and pass the filters. Key sets are not asked.
    #[inline(always)]
    fn encloses(&self, descent: &Descent<'_>, bounds: &[Bounds]) -> bool {
        descent.encloses(bounds)
            && self
                .filters
                .iter()
                .all(|(filter, _)| filter.decide(&|column| bounds[column.0].span()) == Some(true))
    }
}

/// Some rows that a scan found.
pub struct Found<'f, 'a> {
    pub rows: u64,
    leaf: &'f LeafRows<'a>,
    slots: &'f [Slots],
}

impl Found<'_, '_> {
    /// Their codes in one of the columns that the scan was asked for.
    #[inline(always)]
    pub fn codes(&self, column: usize) -> &[u32] {
        &self.leaf.block(column)[..self.rows as usize]
    }

    /// For such a column, whose variable has `domain`: numbers that are the rows' slots in the
    /// domain, once the second number is taken from them.
    #[inline(always)]
    pub fn slots(&self, column: usize, domain: &Domain<'_>) -> (&[u32], u32) {
        match domain.keys() {
            Some(_) => (&self.slots[column].slots[..self.rows as usize], domain.first),
            None => (self.codes(column), domain.span.min),
        }
    }
}

/// What the inner nodes alone say of an atom's rows in a cell.
pub struct Survey {
    /// The rows of the leaves that meet the cell.
    pub touched: u64,
    /// About how many of those lie in its spans and pass its filters.
    pub inside: f64,
    /// For each column, a span that holds them all.
    pub hull: Vec<Span>,
}

/// One thread's scratch for scans.
pub struct Scanner<'a> {
    kernel: Kernel,
    descent: Descent<'a>,
    leaf: LeafRows<'a>,
    /// For each column with a key set, the rows' slots in it. Made when first needed.
    slots: Vec<Slots>,
}

impl<'a> Scanner<'a> {
    pub fn new(kernel: Kernel, join: &Join<'_>) -> Self {
        let arity = join.atoms.iter().map(|atom| atom.arguments.len()).max().unwrap_or(0);
        Self {
            kernel,
            descent: Descent::new(kernel),
            leaf: LeafRows::new(kernel, arity),
            slots: Vec::new(),
        }
    }

    pub fn survey(&mut self, meter: &mut Meter<'_>, view: &View<'_, 'a>) -> Outcome<Survey> {
        let (kernel, descent) = (self.kernel, &mut self.descent);
        let mut survey =
            Survey { touched: 0, inside: 0.0, hull: vec![Span::EMPTY; view.atom.arguments.len()] };
        kernel.tuned(
            #[inline(always)]
            || -> Outcome {
                descent.start(view.atom.trie, view.spans())?;
                while let Some(subtree) = descent.next_subtree() {
                    meter.spend(1)?;
                    if !subtree.is_leaf() && !view.encloses(descent, subtree.bounds()) {
                        descent.enter(
                            subtree,
                            #[inline(always)]
                            |bounds| view.admits(bounds),
                        )?;
                        continue;
                    }
                    let mut inside = subtree.rows() as f64;
                    for ((hull, span), bounds) in
                        survey.hull.iter_mut().zip(descent.spans()).zip(subtree.bounds())
                    {
                        let part = span.meet(bounds.span());
                        *hull = hull.hull(part);
                        if part != bounds.span() {
                            inside *= part.len() as f64 / bounds.span().len() as f64;
                        }
                    }
                    for (filter, _) in &view.filters {
                        let (spans, bounds) = (descent.spans(), subtree.bounds());
                        inside *=
                            filter.share(&|column| spans[column.0].meet(bounds[column.0].span()));
                    }
                    survey.touched = survey.touched.saturating_add(subtree.rows());
                    survey.inside += inside;
                }
                Ok(())
            },
        )?;
        meter.nodes += descent.nodes();
        Ok(survey)
    }

    /// Passes the rows of `view` to `take`, a leaf at a time, with `columns` decoded.
    /// If no column is wanted, a subtree that lies wholly in the cell is counted and not read.
    /// Threads that make the same scan with the same `turns` share its rows between them.
    #[inline(always)]
    pub fn scan(
        &mut self,
        meter: &mut Meter<'_>,
        view: &View<'_, 'a>,
        columns: &[usize],
        turns: Option<&AtomicU64>,
        mut take: impl FnMut(Found<'_, 'a>) -> Outcome,
    ) -> Outcome {
        let kernel = self.kernel;
        let outcome = kernel.tuned(
            #[inline(always)]
            || {
                let mut claim = turns.map(Claim::new);
                self.descent.start(view.atom.trie, view.spans())?;
                while let Some(rows) = self.next(meter, view, columns, &mut claim)? {
                    take(Found { rows, leaf: &self.leaf, slots: &self.slots })?;
                }
                Ok(())
            },
        );
        meter.nodes += self.descent.nodes();
        outcome
    }

    /// Moves on to the next rows of the scan, and returns how many they are.
    #[inline(never)]
    fn next(
        &mut self,
        meter: &mut Meter<'_>,
        view: &View<'_, 'a>,
        columns: &[usize],
        claim: &mut Option<Claim<'_>>,
    ) -> Outcome<Option<u64>> {
        let Self { kernel, descent, leaf, slots } = self;
        if !view.keys.is_empty() && slots.len() < view.atom.arguments.len() {
            slots.resize(view.atom.arguments.len(), Slots::EMPTY);
        }
        kernel.tuned(
            #[inline(always)]
            || {
                while let Some(subtree) = descent.next_subtree() {
                    let whole = columns.is_empty()
                        && view.keys.is_empty()
                        && view.encloses(descent, subtree.bounds());
                    if claim.as_mut().is_some_and(|claim| {
                        !claim.takes(descent.depth(), whole || subtree.rows() <= SHARED_ROWS)
                    }) {
                        continue;
                    }
                    if whole {
                        meter.spend(1)?;
                        return Ok(Some(subtree.rows()));
                    }
                    if !subtree.is_leaf() {
                        meter.spend(16)?;
                        descent.enter(
                            subtree,
                            #[inline(always)]
                            |bounds| view.admits(bounds),
                        )?;
                        continue;
                    }
                    meter.nodes += 1;
                    meter.spend(subtree.rows())?;
                    leaf.open_within(subtree, descent.spans())?;
                    for &(column, keys) in &view.keys {
                        if !leaf.live().is_empty() {
                            leaf.decode(column);
                            let (codes, wanted) = (leaf.block(column), columns.contains(&column));
                            leaf.keep(keys.select(
                                *kernel,
                                codes,
                                leaf.rows(),
                                leaf.live(),
                                &mut slots[column],
                                wanted,
                            ));
                        }
                    }
                    sift(*kernel, leaf, view, subtree.bounds())?;
                    if let rows @ 1.. = leaf.pack(columns.iter().copied()) {
                        for &(column, _) in view
                            .keys
                            .iter()
                            .filter(|(column, _)| rows < leaf.rows() && columns.contains(column))
                        {
                            kernel.compress(&mut slots[column].slots, leaf.live());
                        }
                        return Ok(Some(rows as u64));
                    }
                }
                Ok(None)
            },
        )
    }

    /// Whether `view` has any row.
    pub fn finds_any(&mut self, meter: &mut Meter<'_>, view: &View<'_, 'a>) -> Outcome<bool> {
        self.descent.start(view.atom.trie, view.spans())?;
        let found = self.next(meter, view, &[], &mut None)?;
        meter.nodes += self.descent.nodes();
        Ok(found.is_some())
    }
}

/// Leaves live only the rows of `leaf` that pass the filters.
#[inline(always)]
fn sift(
    kernel: Kernel,
    leaf: &mut LeafRows<'_>,
    view: &View<'_, '_>,
    bounds: &[Bounds],
) -> Outcome {
    for (filter, columns) in &view.filters {
        if !leaf.live().is_empty() && filter.decide(&|column| bounds[column.0].span()) != Some(true)
        {
            columns.iter().for_each(|column| leaf.decode(column.0));
            leaf.keep(filter.select(kernel, view.cell.join.universe, leaf)?);
        }
    }
    Ok(())
}

/// One thread's place in a shared scan. All threads meet the same pieces in the same order, and
/// each reads those whose number it has drawn.
struct Claim<'t> {
    turns: &'t AtomicU64,
    seen: u64,
    drawn: Option<u64>,
    /// The depth of the piece being read.
    inside: Option<usize>,
}

impl<'t> Claim<'t> {
    fn new(turns: &'t AtomicU64) -> Self {
        Self { turns, seen: 0, drawn: None, inside: None }
    }

    #[inline(always)]
    fn takes(&mut self, depth: usize, is_piece: bool) -> bool {
        self.inside = self.inside.filter(|&piece| depth > piece);
        if self.inside.is_some() || !is_piece {
            return true;
        }
        let mine = *self.drawn.get_or_insert_with(|| self.turns.fetch_add(1, Relaxed)) == self.seen;
        self.seen += 1;
        if mine {
            (self.drawn, self.inside) = (None, Some(depth));
        }
        mine
    }
}
