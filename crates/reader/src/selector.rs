//! Finding the code that the row of some rank has in one column, among the rows of a box.
//!
//! Where a trie leads with that column, its children come in order, and their counts lead straight to the row.
//! Otherwise they overlap, and those that may come before the row are opened, best bound first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;

use crate::descent::Descent;
use crate::error::PageError;
use crate::leaf_rows::LeafRows;
use crate::trie::{Subtree, Trie};

/// Selects rows of one trie by their ranks.
pub struct RankSelector<'a> {
    trie: Trie<'a>,
    descent: Descent<'a>,
    leaf: LeafRows<'a>,
    /// The inner nodes and leaves that have been read, and the rows of those leaves.
    pub visited: (u64, u64),
}

/// What a search for the row of some rank has found.
pub enum Ranked {
    /// The box has only so many rows.
    Beyond(u64),
    /// The row has this code, and so many rows have an earlier one.
    At(Code, u64),
}

/// Some rows that a search has not read, or rows of one code that it has. Codes are flipped here if they descend.
struct Piece<'a> {
    last: u32,
    rows: u64,
    /// Whether all those rows are in the box.
    is_inside: bool,
    subtree: Option<Subtree<'a>>,
}

/// The pieces of a search, and those that are still to be ranked, by their first codes.
#[derive(Default)]
struct Frontier<'a> {
    pieces: Vec<Piece<'a>>,
    waiting: BinaryHeap<Reverse<(u32, u32)>>,
}

impl<'a> Frontier<'a> {
    fn push(&mut self, first: u32, piece: Piece<'a>) {
        self.waiting.push(Reverse((first, self.pieces.len() as u32)));
        self.pieces.push(piece);
    }
}

impl<'a> RankSelector<'a> {
    pub fn new(kernel: Kernel, trie: Trie<'a>) -> Self {
        let (descent, leaf) = (Descent::new(kernel), LeafRows::new(kernel, trie.layout().arity()));
        Self { trie, descent, leaf, visited: (0, 0) }
    }

    /// Finds the row of the box with these `spans` that has this `rank`, from 0, by one column.
    pub fn select(
        &mut self,
        spans: &[Span],
        column: usize,
        descending: bool,
        rank: u64,
    ) -> Result<Ranked, PageError> {
        let (root, flip) = (self.trie.root(), if descending { u32::MAX } else { 0 });
        let is_in_order = self.trie.layout().leads_with(column, |other| spans[other].is_point());
        // A remote file gives all the nodes of a level in one round trip, if they are asked for together.
        if !is_in_order || root.image.is_remote() {
            return self.best_first(spans, column, flip, rank);
        }
        let mut before = 0;
        let Some((code, earlier)) =
            self.depth_first(root, spans, column, flip, rank, &mut before)?
        else {
            return Ok(Ranked::Beyond(before));
        };
        // The rows of that code may have begun in an earlier leaf.
        if earlier == 0 && before > 0 {
            let mut spans = spans.to_vec();
            spans[column] =
                spans[column].meet(if descending { Span::above(code) } else { Span::below(code) });
            before = 0;
            if !spans[column].is_empty() {
                self.depth_first(root, &spans, column, flip, u64::MAX, &mut before)?;
            }
        }
        Ok(Ranked::At(code, before + earlier))
    }

    /// Adds the rows of `subtree` to those that come `before`, in order, up to the leaf with the row of this `rank`.
    /// Returns the code of that row, and how many rows of its leaf have an earlier one.
    fn depth_first(
        &mut self,
        subtree: Subtree<'a>,
        spans: &[Span],
        column: usize,
        flip: u32,
        rank: u64,
        before: &mut u64,
    ) -> Result<Option<(Code, u64)>, PageError> {
        if subtree.is_leaf() {
            let codes = self.sorted_codes(subtree, spans, column, flip)?;
            let Some(&code) =
                usize::try_from(rank - *before).ok().and_then(|place| codes.get(place))
            else {
                *before += codes.len() as u64;
                return Ok(None);
            };
            return Ok(Some((
                Code(code ^ flip),
                codes.partition_point(|&other| other < code) as u64,
            )));
        }
        let inner = subtree.open()?;
        self.visited.0 += 1;
        let (mut meeting, mut enclosed) = (inner.meeting(spans), None);
        while meeting != 0 {
            let index = if flip == 0 { meeting.trailing_zeros() } else { meeting.ilog2() };
            meeting ^= 1 << index;
            let child = inner.child(index as usize)?;
            if child.rows() <= rank - *before
                && *enclosed.get_or_insert_with(|| inner.enclosed(spans)) >> index & 1 == 1
            {
                *before += child.rows();
            } else if let found @ Some(_) =
                self.depth_first(child, spans, column, flip, rank, before)?
            {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The codes that the rows of a `leaf` in the box have in a column, flipped and in order.
    fn sorted_codes(
        &mut self,
        leaf: Subtree<'a>,
        spans: &[Span],
        column: usize,
        flip: u32,
    ) -> Result<Vec<u32>, PageError> {
        self.leaf.open_within(leaf, spans)?;
        self.visited = (self.visited.0 + 1, self.visited.1 + leaf.rows());
        let rows = self.leaf.pack([column]);
        let mut codes =
            Vec::from_iter(self.leaf.codes(column)[..rows].iter().map(|code| code.0 ^ flip));
        codes.sort_unstable();
        Ok(codes)
    }

    /// The pieces that start first are taken until they may have more rows than that. The row's code is then no
    /// less than the start of the last. Pieces that end before it are counted, and the others are opened.
    fn best_first(
        &mut self,
        spans: &[Span],
        column: usize,
        flip: u32,
        rank: u64,
    ) -> Result<Ranked, PageError> {
        let (mut frontier, mut taken, mut before) = (Frontier::default(), Vec::new(), 0u64);
        self.descent.start(self.trie, spans.iter().copied())?;
        self.gather(&mut frontier, column, flip);
        loop {
            let (mut possible, mut least) = (before, 0);
            while possible <= rank
                && let Some(Reverse(entry)) = frontier.waiting.pop()
            {
                (possible, least) =
                    (possible.saturating_add(frontier.pieces[entry.1 as usize].rows), entry.0);
                taken.push(entry);
            }
            let (is_beyond, mut is_exact) = (possible <= rank, true);
            let is_counted =
                |piece: &Piece<'_>| piece.is_inside && (is_beyond || piece.last < least);
            if self.trie.root().image.is_remote() {
                let pieces = taken.iter().map(|&(_, place)| &frontier.pieces[place as usize]);
                let opened =
                    pieces.filter(|piece| !is_counted(piece)).filter_map(|piece| piece.subtree);
                opened.for_each(|subtree| subtree.image.request(subtree.entrance()));
            }
            for (first, place) in taken.drain(..) {
                match frontier.pieces[place as usize] {
                    ref piece if is_counted(piece) => before += piece.rows,
                    Piece { is_inside, last, subtree: Some(subtree), .. }
                        if !is_inside || first < last =>
                    {
                        is_exact = false;
                        self.open(
                            subtree,
                            spans,
                            column,
                            flip,
                            rank.saturating_sub(before),
                            &mut frontier,
                        )?;
                    }
                    _ => frontier.waiting.push(Reverse((first, place))),
                }
            }
            if is_exact {
                return Ok(if is_beyond {
                    Ranked::Beyond(before)
                } else {
                    Ranked::At(Code(least ^ flip), before)
                });
            }
        }
    }

    /// Adds the children of `subtree` to the `frontier`, or its rows up to some `rank`.
    fn open(
        &mut self,
        subtree: Subtree<'a>,
        spans: &[Span],
        column: usize,
        flip: u32,
        rank: u64,
        frontier: &mut Frontier<'a>,
    ) -> Result<(), PageError> {
        if !subtree.is_leaf() {
            self.descent.start_at(subtree, spans.iter().copied());
            self.descent.next_subtree();
            self.descent.enter(subtree, |_| true)?;
            self.gather(frontier, column, flip);
            return Ok(());
        }
        let mut codes = self.sorted_codes(subtree, spans, column, flip)?;
        codes.truncate(rank.saturating_add(1).min(codes.len() as u64) as usize);
        for same in codes.chunk_by(|a, b| a == b) {
            frontier.push(
                same[0],
                Piece { last: same[0], rows: same.len() as u64, is_inside: true, subtree: None },
            );
        }
        Ok(())
    }

    /// Adds the subtrees that the descent has waiting to the `frontier`.
    fn gather(&mut self, frontier: &mut Frontier<'a>, column: usize, flip: u32) {
        self.visited.0 += self.descent.nodes();
        while let Some(subtree) = self.descent.next_subtree() {
            let span = subtree.bounds()[column].span().meet(self.descent.spans()[column]);
            let ends = [span.min.0 ^ flip, span.max.0 ^ flip];
            let is_inside = self.descent.encloses(subtree.bounds());
            let piece = Piece {
                last: ends[0].max(ends[1]),
                rows: subtree.rows(),
                is_inside,
                subtree: Some(subtree),
            };
            frontier.push(ends[0].min(ends[1]), piece);
        }
    }
}
