//! Where the search is: a span for each variable, and a place in its trie for each atom.

use quadrille_algebra::Variable;
use quadrille_format::{Code, Span};
use quadrille_kernel::Mask;
use quadrille_reader::{Descent, Subtree};

use super::cache::LeafCache;
use super::hypergraph::{Holder, Hypergraph};
use super::leaf::MaskedLeaf;
use crate::runtime::context::Context;
use crate::runtime::error::Outcome;
use crate::runtime::meter::{NODE_WORK, WorkMeter};

/// Two leaves with this many rows for each code of a variable are not compared on it. They have
/// most codes in common, so comparing would cost more than it rules out.
const FULL_ROWS_PER_CODE: u64 = 2;

/// One atom's place in its trie.
struct AtomCursor<'s, 'a> {
    /// The subtree that holds all its rows in the cell, until it has entered a leaf.
    subtree: Option<Subtree<'a>>,
    /// From then on, the rows of that leaf that lie in the cell.
    rows: Mask,
    /// How many rows each of those stands for.
    copies: u64,
    cache: LeafCache<'s, 'a>,
}

/// A moment that the cursors can go back to.
#[derive(Clone, Copy)]
pub struct Savepoint {
    spans: usize,
    subtrees: usize,
    masks: usize,
}

/// The cell at hand, and every atom's cursor in it. Each change is logged, so that it can be
/// undone.
///
/// A method that narrows the cell returns false if it finds no match there, and may then leave its
/// change half made. The rows of a mask always lie in the spans. Once an atom has
/// [entered](Cursors::enter) a subtree, the spans lie in the bounds of that.
pub struct Cursors<'s, 'a> {
    hypergraph: &'s Hypergraph<'s, 'a>,
    spans: Vec<Span>,
    cursors: Vec<AtomCursor<'s, 'a>>,
    /// How many positive atoms are not in a leaf.
    above_leaves: usize,
    descent: Descent<'a>,
    old_spans: Vec<(Variable, Span)>,
    old_subtrees: Vec<(usize, Subtree<'a>)>,
    old_masks: Vec<(usize, Mask)>,
}

impl<'s, 'a> Cursors<'s, 'a> {
    /// Cursors at the roots. `tabled` has, for each atom, a bit for each column that will be asked
    /// for the rows with a code.
    pub fn new(context: &Context<'_>, hypergraph: &'s Hypergraph<'s, 'a>, tabled: &[u64]) -> Self {
        // The caches share the scratch that a finish would take.
        let bytes = 2 * context.scratch.half_words() * size_of::<u32>() / tabled.len().max(1);
        let cursor = |(atom, &columns): (usize, &u64)| AtomCursor {
            subtree: Some(hypergraph.atom(atom).trie.root()),
            rows: Mask::default(),
            copies: 1,
            cache: LeafCache::new(context, &hypergraph.selections[atom], columns, bytes),
        };
        Self {
            hypergraph,
            spans: hypergraph.spans.clone(),
            cursors: tabled.iter().enumerate().map(cursor).collect(),
            above_leaves: hypergraph.positive().count(),
            descent: Descent::new(context.kernel),
            old_spans: Vec::new(),
            old_subtrees: Vec::new(),
            old_masks: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn span(&self, variable: Variable) -> Span {
        self.spans[variable.0]
    }

    /// The subtree that `atom` is at, unless it has entered a leaf.
    #[inline(always)]
    pub fn subtree(&self, atom: usize) -> Option<Subtree<'a>> {
        self.cursors[atom].subtree
    }

    /// Whether all of `atoms`, which are positive, have entered leaves.
    #[inline(always)]
    pub fn are_in_leaves(&self, atoms: &[usize]) -> bool {
        self.above_leaves == 0 || atoms.iter().all(|&atom| self.subtree(atom).is_none())
    }

    /// Whether all positive atoms but `atoms` have entered leaves.
    pub fn all_others_are_in_leaves(&self, atoms: &[usize]) -> bool {
        atoms.iter().filter(|&&atom| self.subtree(atom).is_some()).count() == self.above_leaves
    }

    /// The leaf that `atom` has entered.
    #[inline(always)]
    pub fn leaf(&self, atom: usize) -> &MaskedLeaf<'a> {
        self.cursors[atom].cache.leaf()
    }

    /// The rows of that leaf that lie in the cell.
    #[inline(always)]
    pub fn rows(&self, atom: usize) -> Mask {
        self.cursors[atom].rows
    }

    /// How many rows of `atom` lie in the cell, if all those of its subtree do, or it has entered a leaf.
    #[inline(always)]
    pub fn count(&self, atom: usize) -> u64 {
        let AtomCursor { subtree, rows, copies, .. } = &self.cursors[atom];
        subtree.map_or(rows.len() as u64 * copies, |node| node.rows())
    }

    /// Decodes a column of a leaf, unless it has been decoded.
    #[inline(always)]
    pub fn decode(&mut self, Holder { atom, column }: Holder) {
        self.cursors[atom].cache.decode(column);
    }

    /// The codes of a decoded column, by row.
    #[inline(always)]
    pub fn codes(&self, Holder { atom, column }: Holder) -> &[Code] {
        self.leaf(atom).rows.codes(column)
    }

    /// The rows of an atom that lie in the cell, and whose code in a column lies in `span`.
    #[inline(always)]
    pub fn within(&mut self, Holder { atom, column }: Holder, span: Span) -> Mask {
        let cursor = &mut self.cursors[atom];
        cursor.cache.within(cursor.rows, column, span)
    }

    #[inline(always)]
    pub fn mark(&self) -> Savepoint {
        let (spans, subtrees) = (self.old_spans.len(), self.old_subtrees.len());
        Savepoint { spans, subtrees, masks: self.old_masks.len() }
    }

    /// Undoes every change since `mark`.
    #[inline(always)]
    pub fn undo(&mut self, mark: Savepoint) {
        while self.old_masks.len() > mark.masks
            && let Some((atom, rows)) = self.old_masks.pop()
        {
            self.cursors[atom].rows = rows;
        }
        while self.old_spans.len() > mark.spans
            && let Some((variable, span)) = self.old_spans.pop()
        {
            self.spans[variable.0] = span;
        }
        while self.old_subtrees.len() > mark.subtrees
            && let Some((atom, subtree)) = self.old_subtrees.pop()
        {
            let was_in_leaf = self.cursors[atom].subtree.replace(subtree).is_none();
            self.above_leaves +=
                usize::from(was_in_leaf && self.hypergraph.atom(atom).is_positive());
        }
    }

    /// Leaves `atom` only `rows`, which are some of those that it has.
    #[inline(always)]
    pub fn keep(&mut self, atom: usize, rows: Mask) -> bool {
        self.old_masks.push((atom, std::mem::replace(&mut self.cursors[atom].rows, rows)));
        !rows.is_empty()
    }

    /// Gives `variable` one code. Narrowing the masks to fit is left to the caller.
    #[inline(always)]
    pub fn fix(&mut self, variable: Variable, code: Code) {
        self.set_span(variable, Span::point(code));
    }

    #[inline(always)]
    fn set_span(&mut self, variable: Variable, span: Span) {
        self.old_spans.push((variable, std::mem::replace(&mut self.spans[variable.0], span)));
    }

    /// Drops the codes of `variable` that lie outside `span`, and the rows that have them.
    #[inline(always)]
    pub fn narrow(&mut self, variable: Variable, span: Span) -> bool {
        if span.covers(self.span(variable)) {
            return true;
        }
        let (hypergraph, span) = (self.hypergraph, span.meet(self.span(variable)));
        self.set_span(variable, span);
        if span.is_empty() || hypergraph.keyed(variable).is_some_and(|keys| !keys.meets(span)) {
            return false;
        }
        for filter in &hypergraph.filters[variable.0] {
            if filter.decide(&|variable| self.span(variable)) == Some(false) {
                return false;
            }
        }
        for &holder in &hypergraph.holders[variable.0] {
            if self.subtree(holder.atom).is_none() {
                let rows = self.within(holder, span);
                if !self.keep(holder.atom, rows) {
                    return false;
                }
            }
        }
        true
    }

    /// The children of `node`, an inner node of `atom`, whose bounds meet the cell.
    #[inline(always)]
    pub fn children(
        &mut self,
        meter: &mut WorkMeter<'_>,
        atom: usize,
        node: Subtree<'a>,
    ) -> Outcome<impl Iterator<Item = Subtree<'a>>> {
        meter.nodes += 1;
        meter.spend(NODE_WORK)?;
        let spans = self.hypergraph.columns[atom].iter().map(|variable| self.spans[variable.0]);
        self.descent.start_at(node, spans);
        self.descent.next_subtree();
        self.descent.enter(node, |_| true)?;
        Ok(std::iter::from_fn(|| self.descent.next_subtree()))
    }

    /// The smallest subtree under `subtree` that holds all the rows of `atom` in the cell; `None`
    /// if the bounds show that there are none.
    pub fn follow(
        &mut self,
        meter: &mut WorkMeter<'_>,
        atom: usize,
        mut subtree: Subtree<'a>,
    ) -> Outcome<Option<Subtree<'a>>> {
        while !subtree.is_leaf() {
            let mut children = self.children(meter, atom, subtree)?;
            match (children.next(), children.next()) {
                (Some(only), None) => subtree = only,
                (first, _) => return Ok(first.and(Some(subtree))),
            }
        }
        Ok(Some(subtree))
    }

    /// Moves `atom` down to `subtree`, and shrinks the cell to the bounds of that.
    #[inline(always)]
    pub fn enter(
        &mut self,
        meter: &mut WorkMeter<'_>,
        atom: usize,
        subtree: Subtree<'a>,
    ) -> Outcome<bool> {
        let hypergraph = self.hypergraph;
        for (&variable, bounds) in hypergraph.columns[atom].iter().zip(subtree.bounds()) {
            if !self.narrow(variable, bounds.span()) {
                return Ok(false);
            }
        }
        self.place(meter, atom, subtree)
    }

    /// Moves `atom` down to `subtree`, and leaves the cell as it is.
    #[inline(always)]
    pub fn place(
        &mut self,
        meter: &mut WorkMeter<'_>,
        atom: usize,
        mut subtree: Subtree<'a>,
    ) -> Outcome<bool> {
        // Rows that differ only in a hidden tail join alike, so the first stands for them all.
        let copies =
            (!subtree.is_leaf() && self.has_one_key(atom, subtree)).then(|| subtree.rows());
        while copies.is_some() && !subtree.is_leaf() {
            let Some(first) = self.children(meter, atom, subtree)?.next() else { return Ok(false) };
            subtree = first;
        }
        let (hypergraph, cursor) = (self.hypergraph, &mut self.cursors[atom]);
        let old = std::mem::replace(&mut cursor.subtree, (!subtree.is_leaf()).then_some(subtree));
        self.old_subtrees.extend(old.map(|old| (atom, old)));
        if !subtree.is_leaf() {
            return Ok(true);
        }
        self.above_leaves -= usize::from(hypergraph.atom(atom).is_positive());
        meter.nodes += 1;
        meter.spend(NODE_WORK + cursor.cache.turn_to(subtree)?)?;
        cursor.rows = cursor.cache.leaf().rows.live();
        for (column, bounds) in subtree.bounds().iter().enumerate() {
            let span = self.spans[hypergraph.columns[atom][column].0];
            if !span.covers(bounds.span()) {
                cursor.rows = cursor.cache.within(cursor.rows, column, span);
            }
        }
        if copies.is_some() {
            cursor.rows = cursor.rows.least().map(Mask::only).unwrap_or_default();
        }
        cursor.copies = copies.unwrap_or(1);
        Ok(!cursor.rows.is_empty())
    }

    /// Whether the rows under `node` differ only in a hidden tail, all of which lies in the cell.
    #[inline(always)]
    fn has_one_key(&self, atom: usize, node: Subtree<'a>) -> bool {
        let Some((tail, keys)) = node.bounds().split_last() else { return false };
        keys.iter().all(|key| key.span().is_point())
            && self.hypergraph.atom(atom).hides_tail()
            && self.span(self.hypergraph.columns[atom][keys.len()]).covers(tail.span())
    }

    /// If `atom` has entered a leaf while other atoms have yet to, compares it with the leaves
    /// that share a variable with it. On sparse data most pairs of leaves have no code in common,
    /// and finding that now saves visiting the other atoms' leaves for them.
    #[inline(always)]
    pub fn compare(&mut self, meter: &mut WorkMeter<'_>, atom: usize) -> Outcome<bool> {
        let hypergraph = self.hypergraph;
        if self.subtree(atom).is_some() || self.above_leaves == 0 {
            return Ok(true);
        }
        for (column, &variable) in hypergraph.columns[atom].iter().enumerate() {
            for &other in &hypergraph.holders[variable.0] {
                let is_comparable = other.atom != atom
                    && self.subtree(other.atom).is_none()
                    && !self.span(variable).is_point();
                if is_comparable
                    && !self.keep_common(meter, variable, [Holder { atom, column }, other])?
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Leaves each of two holders of `variable` the rows whose code the other has too.
    #[inline(always)]
    fn keep_common(
        &mut self,
        meter: &mut WorkMeter<'_>,
        variable: Variable,
        [mut few, mut many]: [Holder; 2],
    ) -> Outcome<bool> {
        if self.rows(few.atom).len() > self.rows(many.atom).len() {
            (few, many) = (many, few);
        }
        let rows = self.rows(few.atom).len() as u64;
        if rows >= FULL_ROWS_PER_CODE * self.span(variable).len() {
            return Ok(true);
        }
        meter.spend(rows)?;
        let (codes, column) = (self.codes(few), self.leaf(many.atom).column(many.column));
        let (candidates, mut found) = (self.rows(many.atom), Mask::default());
        let common = self.rows(few.atom).filter(
            #[inline(always)]
            |row| {
                let rows = column.rows_with(codes[row], candidates);
                found = found | rows;
                !rows.is_empty()
            },
        );
        let mut hull = Span::EMPTY;
        common.for_each(|row| hull = hull.hull(Span::point(codes[row])));
        Ok(self.keep(few.atom, common)
            && self.keep(many.atom, found)
            && self.narrow(variable, hull))
    }
}
