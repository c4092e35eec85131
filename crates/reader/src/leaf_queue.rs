//! The leaves that a scan has found and not yet read.

use quadrille_kernel::Kernel;

use crate::Subtree;

/// How far a descent runs ahead of the reading. In a large file nearly every leaf misses the
/// caches, and these misses overlap; a longer queue would push its own leaves out again.
const LEAVES_AHEAD: usize = 8;

/// A short queue of leaves whose bytes are on their way from memory.
#[derive(Default)]
pub struct LeafQueue<'a> {
    ring: [Option<Subtree<'a>>; LEAVES_AHEAD],
    pushed: usize,
    popped: usize,
}

impl<'a> LeafQueue<'a> {
    /// Whether it can take another leaf.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.pushed - self.popped < LEAVES_AHEAD
    }

    /// Adds a leaf, for which there must be room, and starts fetching it.
    #[inline(always)]
    pub fn push(&mut self, kernel: Kernel, leaf: Subtree<'a>) {
        leaf.prefetch_leaf(kernel);
        self.ring[self.pushed % LEAVES_AHEAD] = Some(leaf);
        self.pushed += 1;
    }

    /// The leaf that has waited longest.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Subtree<'a>> {
        if self.popped == self.pushed {
            return None;
        }
        self.popped += 1;
        self.ring[(self.popped - 1) % LEAVES_AHEAD]
    }

    /// Forgets all leaves.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.popped = self.pushed;
    }
}
