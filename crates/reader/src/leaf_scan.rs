//! The loop that reads the leaves in a box. Lookups and joins both scan through it.

use quadrille_format::node::Bounds;
use quadrille_kernel::Kernel;

use crate::descent::Descent;
use crate::error::PageError;
use crate::leaf_rows::LeafRows;
use crate::trie::Subtree;

/// How many leaves the descent runs ahead of the reading. In a large file nearly every leaf misses
/// the caches, and these misses overlap. A longer queue would push its own leaves out again.
const LEAVES_AHEAD: usize = 8;

/// What one call of [`LeafScan::advance`] has come to.
pub enum ScanStep<'a> {
    /// An inner node, whose children are still to come.
    Node,
    /// A subtree whose bounds and count say enough, and that was not read.
    Counted(Subtree<'a>),
    /// A leaf, which is now open in [`LeafScan::leaf`] with its rows in the box live.
    Leaf(Subtree<'a>),
    /// The end of the scan.
    End,
}

/// A [`Descent`] whose leaves are fetched from memory a little ahead of being read.
pub struct LeafScan<'a> {
    /// The way down to the leaves.
    pub descent: Descent<'a>,
    /// The leaf that was reached last.
    pub leaf: LeafRows<'a>,
    kernel: Kernel,
    ahead: [Option<Subtree<'a>>; LEAVES_AHEAD],
    queued: usize,
    opened: usize,
}

impl<'a> LeafScan<'a> {
    /// A scan with nothing to give, for tries of up to `arity` columns.
    pub fn new(kernel: Kernel, arity: usize) -> Self {
        Self {
            descent: Descent::new(kernel),
            leaf: LeafRows::new(kernel, arity),
            kernel,
            ahead: [None; LEAVES_AHEAD],
            queued: 0,
            opened: 0,
        }
    }

    /// Forgets the leaves of an earlier scan, and returns the descent for the caller to start.
    #[inline(always)]
    pub fn restart(&mut self) -> &mut Descent<'a> {
        (self.queued, self.opened) = (0, 0);
        &mut self.descent
    }

    /// The inner nodes and leaves read since the start.
    pub fn visited(&self) -> u64 {
        self.descent.nodes() + self.opened as u64
    }

    /// Reads one more node or leaf. A subtree is skipped unless its bounds pass `admit`. One that
    /// lies wholly in the box is only counted if its bounds pass `count`.
    #[inline(always)]
    pub fn advance(
        &mut self,
        mut admit: impl FnMut(&[Bounds]) -> bool,
        count: impl Fn(&[Bounds]) -> bool,
    ) -> Result<ScanStep<'a>, PageError> {
        while self.queued - self.opened < LEAVES_AHEAD
            && let Some(subtree) = self.descent.next_subtree()
        {
            if count(subtree.bounds()) && self.descent.encloses(subtree.bounds()) {
                return Ok(ScanStep::Counted(subtree));
            }
            if subtree.is_far() {
                self.descent.look_ahead(Some(subtree), &mut |next, is_enclosed| {
                    !(is_enclosed && count(next.bounds())) && admit(next.bounds())
                })?;
            }
            if !subtree.is_leaf() {
                return self.descent.enter(subtree, admit).map(|()| ScanStep::Node);
            }
            if !subtree.image.is_touched(subtree.start) {
                if subtree.image.is_remote() {
                    self.descent.read_ahead(subtree);
                } else if subtree.image.is_cold(subtree.start) {
                    let is_read =
                        |bounds: &[Bounds]| !(count(bounds) && self.descent.encloses(bounds));
                    self.descent.request(subtree, is_read);
                }
            }
            subtree.prefetch_leaf(self.kernel);
            self.ahead[self.queued % LEAVES_AHEAD] = Some(subtree);
            self.queued += 1;
        }
        let next = self.ahead[self.opened % LEAVES_AHEAD].filter(|_| self.opened < self.queued);
        let Some(leaf) = next else { return Ok(ScanStep::End) };
        self.opened += 1;
        self.leaf.open_within(leaf, self.descent.spans())?;
        Ok(ScanStep::Leaf(leaf))
    }
}
