//! A trie and its subtrees, as handles on the image.

use quadrille_format::leaf::MAX_ROWS;
use quadrille_format::node::{self, Bounds, DIGIT_BITS, InnerNode, Trailer};
use quadrille_format::{Layout, MAX_ARITY, Span, TrieRoot, shared_bits};
use quadrille_kernel::Kernel;
use quadrille_value::Malformed;

use crate::{Image, PageError};

/// The cache lines that are asked for ahead of a leaf or a node. They cover most leaves whole,
/// and more would fetch what a lookup never reads.
const PREFETCHED_LINES: u64 = 10;
const LINE_BYTES: u64 = 64;

/// The rows of one relation.
///
/// Take the rows (0,1), (1,1), (2,0), (3,0) and (3,3) with two-bit codes, in the layout `(a,b)`.
/// Their paths are `00 01`, `00 11`, `10 00`, `10 10` and `11 11`: one bit of `a` and one of `b`,
/// twice. The trie of those paths is a quadtree:
///
/// ```text
///      b→ 0 1 2 3            root
///   a↓ 0  . x . .         00/ |10 \11      the quadrant: the high bits of a and b
///      1  . x . .          ●  ●    ●
///      2  x . . .       01/ \11 …   \11    the cell within it: the low bits
///      3  x . . x      (0,1) (1,1)  (3,3)
/// ```
///
/// Each subtree is a box of the grid. Fixing either column rules out half the boxes at each level,
/// which is why one trie serves lookups and joins on any column.
#[derive(Clone, Copy)]
pub struct Trie<'a> {
    layout: &'a Layout,
    root: Subtree<'a>,
}

impl<'a> Trie<'a> {
    /// The trie at `offset` in `image`.
    pub fn new(image: &'a Image, offset: u64, layout: &'a Layout, root: &'a TrieRoot) -> Self {
        let TrieRoot { size, rows, ref bounds } = *root;
        let stored_arity = bounds.len() as u32;
        let root = Subtree { image, start: offset, size, rows, bounds, stored_arity, min_level: 0 };
        Self { layout, root }
    }

    /// The same trie with only the columns of `layout`, which are its first and tell its rows apart.
    #[must_use]
    pub(crate) fn projected(self, layout: &'a Layout) -> Self {
        Self { layout, root: Subtree { bounds: &self.root.bounds[..layout.arity()], ..self.root } }
    }

    /// The order of its bits.
    pub fn layout(&self) -> &'a Layout {
        self.layout
    }

    /// Whether it is in a database, and is no query's own.
    pub fn is_stored(&self) -> bool {
        self.root.image.is_database()
    }

    /// All its rows.
    pub fn root(&self) -> Subtree<'a> {
        self.root
    }

    /// The smallest subtree that the leading bits of a box lead to, and the nodes passed on the
    /// way. It holds every row of the box, whose sides are `spans`.
    #[inline(always)]
    pub(crate) fn narrow(
        &self,
        kernel: Kernel,
        spans: &[Span],
    ) -> Result<(Subtree<'a>, u64), PageError> {
        let (mut corners, mut paths) = ([[0; 2]; MAX_ARITY], [0; 2 * MAX_ARITY]);
        corners.iter_mut().zip(spans).for_each(|(codes, span)| *codes = [span.min.0, span.max.0]);
        self.layout.weave(kernel, &corners[..spans.len()], &mut paths[..2 * spans.len()]);
        let (path, greatest) = paths[..2 * spans.len()].split_at(spans.len());
        let known = match shared_bits(path, greatest) {
            all if all == 32 * spans.len() => usize::MAX,
            some => some,
        };
        let (mut subtree, mut passed) = (self.root, 0);
        while !subtree.is_leaf() && (subtree.min_level as usize + 1) * DIGIT_BITS <= known {
            let inner = subtree.open()?;
            if (inner.node.level() + 1) * DIGIT_BITS > known {
                break;
            }
            let through = inner.node.bitmap() << (63 - node::digit(path, inner.node.level()));
            subtree = inner.child((through.count_ones() as usize).saturating_sub(1))?;
            passed += 1;
        }
        Ok((subtree, passed))
    }
}

/// A leaf, or an inner node with all below it. Its parent vouches for its rows and bounds, so
/// asking for those touches none of its pages.
#[derive(Clone, Copy)]
pub struct Subtree<'a> {
    pub(crate) image: &'a Image,
    pub(crate) start: u64,
    pub(crate) size: u64,
    rows: u64,
    bounds: &'a [Bounds],
    /// The columns in its nodes and leaves, of which `bounds` may show only the first.
    stored_arity: u32,
    /// Levels rise along every path, which bounds the depth of even a forged trie.
    min_level: u32,
}

impl<'a> Subtree<'a> {
    /// The rows in it.
    #[inline(always)]
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The least and greatest code of each column.
    #[inline(always)]
    pub fn bounds(&self) -> &'a [Bounds] {
        self.bounds
    }

    /// Whether it is a leaf.
    #[inline(always)]
    pub fn is_leaf(&self) -> bool {
        self.rows <= MAX_ROWS as u64
    }

    pub(crate) fn damage(&self, problem: Malformed) -> PageError {
        PageError::at(self.start.min(self.image.size()), problem)
    }

    /// The bytes that are read to open it: all of a leaf, and at most the largest node at the end of others.
    pub(crate) fn entrance(&self) -> std::ops::Range<u64> {
        let end = self.start.saturating_add(self.size);
        let child = size_of::<Bounds>() as u64 * u64::from(self.stored_arity) + 2 * 8;
        let node = (child << DIGIT_BITS) + Trailer::SIZE as u64;
        if self.is_leaf() { self.start..end } else { self.start.max(end.saturating_sub(node))..end }
    }

    /// Whether it is in a remote file, and opening it would take a round trip that has not begun.
    #[inline(always)]
    pub(crate) fn is_far(&self) -> bool {
        self.image.is_remote()
            && self.image.is_cold(self.start.wrapping_add(self.size).wrapping_sub(1))
    }

    /// Starts fetching a leaf.
    #[inline(always)]
    pub(crate) fn prefetch_leaf(&self, kernel: Kernel) {
        // The same number of lines for every leaf, so that the loop has no branch to mispredict.
        for line in 0..PREFETCHED_LINES {
            let offset = self.start.wrapping_add(self.size.min(line * LINE_BYTES));
            kernel.prefetch(self.image.bytes(), offset as usize);
        }
    }

    /// Starts fetching the inner node at its end.
    #[inline(always)]
    pub(crate) fn prefetch_node(&self, kernel: Kernel) {
        for line in 0..PREFETCHED_LINES {
            let offset = (self.start + self.size).wrapping_sub(1 + line * LINE_BYTES);
            kernel.prefetch(self.image.bytes(), offset as usize);
        }
    }

    /// Reads the inner node at its end.
    #[inline(always)]
    pub(crate) fn open(&self) -> Result<OpenNode<'a>, PageError> {
        let arity = self.stored_arity as usize;
        let last = |len: usize| match self.size.checked_sub(len as u64) {
            Some(before) => self.image.read_from(self.start.saturating_add(before), len as u64),
            None => Err(self.damage(Malformed("a node is larger than its subtree"))),
        };
        let trailer =
            Trailer::parse(last(Trailer::SIZE)?).map_err(|problem| self.damage(problem))?;
        let node_size = trailer.node_size(arity);
        let node = InnerNode::parse(last(node_size)?, trailer, arity)
            .map_err(|problem| self.damage(problem))?;
        if node.level() < self.min_level as usize
            || node.level() * DIGIT_BITS >= 32 * self.bounds.len()
        {
            return Err(self.damage(Malformed("a node is at an impossible level")));
        }
        Ok(OpenNode { node, children: Self { size: self.size - node_size as u64, ..*self } })
    }
}

/// An opened inner node.
#[derive(Clone, Copy)]
pub(crate) struct OpenNode<'a> {
    pub node: InnerNode<'a>,
    /// The node's subtree, less the node's own bytes.
    pub children: Subtree<'a>,
}

pub(crate) const BAD_CHILD: Malformed = Malformed("a node's children overlap or do not add up");

impl<'a> OpenNode<'a> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.node.bitmap().count_ones() as usize
    }

    /// How many bounds the node has for each child.
    #[inline(always)]
    fn stride(&self) -> usize {
        self.children.stored_arity as usize
    }

    #[inline(always)]
    pub fn bounds_of(&self, index: usize) -> &'a [Bounds] {
        &self.node.bounds()[index * self.stride()..][..self.children.bounds.len()]
    }

    /// A bit for each child that meets the box with these `spans`.
    #[inline(always)]
    pub fn meeting(&self, spans: &[Span]) -> u64 {
        self.passing(spans, |child, span| (child.min <= span.max) & (span.min <= child.max))
    }

    /// A bit for each child that lies wholly in that box.
    #[inline(always)]
    pub fn enclosed(&self, spans: &[Span]) -> u64 {
        self.passing(spans, |child, span| (span.min <= child.min) & (child.max <= span.max))
    }

    #[inline(always)]
    fn passing(&self, spans: &[Span], test: impl Fn(Span, Span) -> bool) -> u64 {
        let mut passing = u64::MAX >> (u64::BITS as usize - self.len());
        for (column, (&span, bounds)) in spans.iter().zip(self.children.bounds).enumerate() {
            // A lookup fixes one column, and most others let every child through.
            if !span.covers(bounds.span()) {
                let children = self.node.bounds().chunks_exact(self.stride()).rev();
                passing &= children
                    .fold(0, |all, child| all << 1 | u64::from(test(child[column].span(), span)));
            }
        }
        passing
    }

    /// The rows of the `children` whose bits are set. Neighbours are counted together.
    pub fn rows_of(&self, mut children: u64) -> Result<u64, PageError> {
        let mut rows = 0u64;
        while children != 0 {
            let start = children.trailing_zeros();
            let end = start + (children >> start).trailing_ones();
            let [before, through] = [start, end].map(|count| self.node.rows_before(count as usize));
            rows = rows.saturating_add(through.wrapping_sub(before));
            children &= u64::MAX.unbounded_shl(end);
        }
        if rows <= self.children.rows { Ok(rows) } else { Err(self.children.damage(BAD_CHILD)) }
    }

    #[inline(always)]
    pub fn child(&self, index: usize) -> Result<Subtree<'a>, PageError> {
        let all = &self.children;
        let start = self.node.size_before(index);
        let end = self.node.size_before(index + 1);
        let rows = self.node.rows_before(index + 1).wrapping_sub(self.node.rows_before(index));
        if start >= end
            || end > all.size
            || rows == 0
            || rows.div_ceil(MAX_ROWS as u64) > end - start
        {
            return Err(all.damage(BAD_CHILD));
        }
        Ok(Subtree {
            image: all.image,
            start: all.start + start,
            size: end - start,
            rows,
            bounds: self.bounds_of(index),
            stored_arity: all.stored_arity,
            min_level: self.node.level() as u32 + 1,
        })
    }

    /// Checks that the children fill the subtree, one after another.
    pub fn check(&self) -> Result<(), PageError> {
        let totals = |children| (self.node.size_before(children), self.node.rows_before(children));
        let rising = (0..=self.len()).map(totals).is_sorted_by(|a, b| a.0 < b.0 && a.1 < b.1);
        let whole = totals(self.len()) == (self.children.size, self.children.rows);
        if rising && whole { Ok(()) } else { Err(self.children.damage(BAD_CHILD)) }
    }
}
