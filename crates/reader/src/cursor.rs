//! Walking a trie by the bits of its paths.

use quadrille_format::leaf::MAX_ROWS;
use quadrille_format::node::DIGIT_BITS;
use quadrille_kernel::{Kernel, Mask, PLANES};

use crate::trie::OpenNode;
use crate::{LeafRows, PageError, Subtree, Trie};

/// For each bit of a digit, highest first, the digits that have it set.
const DIGITS_WITH_BIT: [u64; DIGIT_BITS] = [
    0xffff_ffff_0000_0000,
    0xffff_0000_ffff_0000,
    0xff00_ff00_ff00_ff00,
    0xf0f0_f0f0_f0f0_f0f0,
    0xcccc_cccc_cccc_cccc,
    0xaaaa_aaaa_aaaa_aaaa,
];

/// One step of a path: a bit of a column, and its place among all 32 bits of every column.
#[derive(Clone, Copy)]
struct PathBit {
    column: usize,
    bit: u32,
    depth: usize,
}

/// The rows under a prefix, divided by their next bit.
#[derive(Clone, Copy)]
enum Fork {
    /// Children of the node `nodes[node]`, as parts of its bitmap; two or more in all.
    Node { node: usize, sides: [u64; 2] },
    /// Rows of the open leaf.
    Leaf { sides: [Mask; 2] },
}

/// A place in the binary trie of a relation's paths: the rows that start with some prefix.
///
/// On the trie drawn at [`Trie`], a new cursor has five rows and both children. After
/// `descend(true)` it has the three rows with `a >= 2`; after `descend(false)` the two that also
/// have `b < 2`. Every step is a bounded number of operations and allocates nothing. In a node it
/// is one AND on the child bitmap. The step into a leaf decodes that into a *plane* for each bit
/// of each column, the rows that have the bit set, and every step in it is one AND with a plane.
pub struct Cursor<'a> {
    kernel: Kernel,
    /// The relation's column in each of the trie's. The row number is not walked.
    keys: &'a [usize],
    steps: Vec<PathBit>,
    /// One fork for the root and one for each step taken.
    forks: Vec<Fork>,
    /// The nodes on the way down, then stale ones.
    nodes: Vec<OpenNode<'a>>,
    leaf: LeafRows<'a>,
    /// Where the open leaf starts in the file.
    leaf_start: Option<u64>,
    /// For each column of that leaf, the plane of each of the low `width` bits.
    planes: Vec<[Mask; u32::BITS as usize]>,
    width: u32,
}

impl<'a> Cursor<'a> {
    /// A cursor at the root of `trie`, which steps through the low `width` bits of each code.
    /// All higher bits must be zero.
    pub fn new(kernel: Kernel, trie: Trie<'a>, width: u32) -> Result<Self, PageError> {
        let arity = trie.layout().arity();
        let keys = trie.layout().keys();
        let steps = trie.layout().steps().enumerate();
        let steps = steps.filter(|&(_, (column, bit))| bit < width && column < keys.len());
        let steps: Vec<PathBit> =
            steps.map(|(depth, (column, bit))| PathBit { column, bit, depth }).collect();
        let mut cursor = Self {
            kernel,
            keys,
            forks: Vec::with_capacity(steps.len() + 1),
            nodes: Vec::with_capacity((32 * arity).div_ceil(DIGIT_BITS)),
            leaf: LeafRows::new(kernel, arity),
            leaf_start: None,
            planes: vec![[Mask::default(); _]; keys.len()],
            width,
            steps,
        };
        let root = match trie.root() {
            root if root.rows() == 0 => Fork::Leaf { sides: [Mask::default(); 2] },
            root => cursor.enter(root, 0)?,
        };
        cursor.forks.push(root);
        Ok(cursor)
    }

    /// The length of the prefix.
    #[inline]
    pub fn depth(&self) -> usize {
        self.forks.len() - 1
    }

    /// The column and the bit of its code that the next step fixes; `None` at a whole row.
    #[inline]
    pub fn next_bit(&self) -> Option<(usize, u32)> {
        self.steps.get(self.depth()).map(|step| (self.keys[step.column], step.bit))
    }

    /// Whether any row continues with a 0, and whether any continues with a 1.
    #[inline]
    pub fn children(&self) -> [bool; 2] {
        match self.forks[self.depth()] {
            _ if self.depth() == self.steps.len() => [false; 2],
            Fork::Node { sides, .. } => sides.map(|side| side != 0),
            Fork::Leaf { sides } => sides.map(|side| !side.is_empty()),
        }
    }

    /// The number of rows that start with the prefix.
    pub fn rows(&self) -> u64 {
        match self.forks[self.depth()] {
            Fork::Leaf { sides } => (sides[0] | sides[1]).len() as u64,
            Fork::Node { node, sides } => {
                let (node, live) = (&self.nodes[node].node, sides[0] | sides[1]);
                let first = children_before(node.bitmap(), live);
                node.rows_before(first + live.count_ones() as usize) - node.rows_before(first)
            }
        }
    }

    /// Extends the prefix by `bit`. Returns false, and stays, if no row continues that way.
    #[inline]
    pub fn descend(&mut self, bit: bool) -> Result<bool, PageError> {
        if !self.children()[usize::from(bit)] {
            return Ok(false);
        }
        let fork = match self.forks[self.depth()] {
            Fork::Leaf { sides } => self.fork_leaf(sides[usize::from(bit)]),
            Fork::Node { node, sides } => match sides[usize::from(bit)] {
                live if live.is_power_of_two() => {
                    let inner = &self.nodes[node];
                    self.enter(inner.child(children_before(inner.node.bitmap(), live))?, node + 1)?
                }
                live => self.fork_node(node, live),
            },
        };
        self.forks.push(fork);
        Ok(true)
    }

    /// Shortens the prefix by one bit. Returns false at the root.
    #[inline]
    pub fn ascend(&mut self) -> bool {
        self.forks.len() > 1 && self.forks.pop().is_some()
    }

    /// Which values the next `bits` bits have, for 1 to [`DIGIT_BITS`] bits: bit `i` of the result
    /// is set if some row continues with the bits of `i`, highest first. Bits past the end of a row
    /// read as zero, but a whole row has no children.
    ///
    /// A node's own bitmap does not say this, since one leaf can cover many of its digits.
    pub fn child_bitmap(&mut self, bits: u32) -> Result<u64, PageError> {
        let children = self.children();
        let mut bitmap = 0;
        for bit in [false, true].into_iter().filter(|&bit| children[usize::from(bit)]) {
            let below = if bits == 1 || self.depth() + 1 == self.steps.len() {
                1
            } else {
                self.descend(bit)?;
                let below = self.child_bitmap(bits - 1);
                self.ascend();
                below?
            };
            bitmap |= below << (u32::from(bit) << (bits - 1));
        }
        Ok(bitmap)
    }

    /// Extends the prefix by the `bits` bits of `child`, numbered as in [`Cursor::child_bitmap`],
    /// and returns the bitmap of as many bits from there. Returns `None` if there is no such
    /// child. The cursor moves only if it returns a bitmap.
    pub fn descend_by(&mut self, bits: u32, child: u32) -> Result<Option<u64>, PageError> {
        let forks = self.forks.len();
        let mut step = || {
            let mut exists = child >> bits == 0 && self.children() != [false; 2];
            for bit in (0..bits).rev().map(|index| child >> index & 1 == 1) {
                exists =
                    exists && if self.next_bit().is_some() { self.descend(bit)? } else { !bit };
            }
            exists.then(|| self.child_bitmap(bits)).transpose()
        };
        let bitmap = step();
        if !matches!(bitmap, Ok(Some(_))) {
            self.forks.truncate(forks);
        }
        bitmap
    }

    /// Steps into `subtree`, which has `above` nodes over it.
    fn enter(&mut self, subtree: Subtree<'a>, above: usize) -> Result<Fork, PageError> {
        if subtree.is_leaf() {
            if self.leaf_start.take() != Some(subtree.start)
                || self.leaf.rows() as u64 != subtree.rows()
            {
                self.open_leaf(subtree)?;
            }
            self.leaf_start = Some(subtree.start);
            return Ok(self.fork_leaf(self.leaf.live()));
        }
        if self.nodes.get(above).is_none_or(|stale| stale.children.start != subtree.start) {
            let inner = subtree.open()?;
            inner.check()?;
            self.nodes.truncate(above);
            self.nodes.push(inner);
        }
        Ok(self.fork_node(above, self.nodes[above].node.bitmap()))
    }

    fn open_leaf(&mut self, leaf: Subtree<'a>) -> Result<(), PageError> {
        self.leaf.open(leaf)?;
        for (column, (planes, bounds)) in self.planes.iter_mut().zip(leaf.bounds()).enumerate() {
            let (min, max) = (bounds.span().min.0, bounds.span().max.0);
            for (lowest, planes) in (0..self.width).step_by(PLANES).zip(planes.as_chunks_mut().0) {
                *planes = if min >> lowest == max >> lowest {
                    // The bounds agree on these bits, and so do all the rows.
                    let plane = |bit| Mask::first(MAX_ROWS * (min >> lowest >> bit & 1) as usize);
                    std::array::from_fn(plane)
                } else {
                    self.leaf.decode(column);
                    self.kernel.planes(self.leaf.block(column), self.leaf.rows(), lowest)
                };
            }
        }
        Ok(())
    }

    /// The step that follows the fork being made.
    #[inline]
    fn upcoming(&self) -> Option<PathBit> {
        self.steps.get(self.forks.len()).copied()
    }

    #[inline]
    fn fork_node(&self, node: usize, live: u64) -> Fork {
        let inner = &self.nodes[node];
        let ones = self.upcoming().map_or(0, |step| {
            match DIGITS_WITH_BIT.get(step.depth.wrapping_sub(inner.node.level() * DIGIT_BITS)) {
                Some(&digits) => digits,
                // Above its digit all of a node's rows agree, so its bounds hold the bit.
                None if inner.children.bounds()[step.column].span().min.0 >> step.bit & 1 == 1 => {
                    u64::MAX
                }
                None => 0,
            }
        });
        Fork::Node { node, sides: [live & !ones, live & ones] }
    }

    #[inline]
    fn fork_leaf(&self, live: Mask) -> Fork {
        let plane = |step: PathBit| self.planes[step.column][step.bit as usize];
        let ones = self.upcoming().map_or(Mask::default(), plane);
        Fork::Leaf { sides: [live - ones, live & ones] }
    }
}

/// How many children of a node come before the first of `live`.
fn children_before(bitmap: u64, live: u64) -> usize {
    (bitmap & ((1 << live.trailing_zeros()) - 1)).count_ones() as usize
}
