//! The leaves that one atom has been in lately.

use quadrille_format::Span;
use quadrille_kernel::{Kernel, Mask};
use quadrille_reader::{PageError, Subtree};

use super::leaf::MaskedLeaf;
use crate::keys::Slots;
use crate::runtime::context::Context;
use crate::runtime::memory::Lease;
use crate::scan::AtomSelection;

/// The most leaves that an atom keeps. With more, fewer are decoded twice, but a small join spends
/// longer on fresh memory.
const MAX_LEAVES: usize = 128;
/// The size of the table that finds them. Two leaves with one hash push each other out of it.
const HINTS: usize = 8 * MAX_LEAVES;

/// A fixed number of decoded leaves of one atom. A leaf meets many leaves of the other atoms, and
/// this saves decoding it for each.
///
/// The live rows of each are those that pass all that the cell asks of this atom alone.
pub struct LeafCache<'s, 'a> {
    kernel: Kernel,
    selection: &'s AtomSelection<'s, 'a>,
    /// The cell's span for each column.
    spans: Vec<Span>,
    /// A bit for each column that needs tables.
    tabled: u64,
    capacity: usize,
    /// The address of each leaf's bounds, which no other leaf of the trie has.
    addresses: Vec<usize>,
    /// By the hash of an address, where in `leaves` that leaf was put. It may have been replaced.
    hints: Vec<u8>,
    leaves: Vec<MaskedLeaf<'a>>,
    current: usize,
    /// Scratch for looking codes up in key sets.
    slots: Vec<Slots>,
    leaf_bytes: usize,
    lease: Lease,
}

impl<'s, 'a> LeafCache<'s, 'a> {
    /// A cache that takes about `bytes`, but has room for one leaf at least.
    pub fn new(
        context: &Context<'_>,
        selection: &'s AtomSelection<'s, 'a>,
        tabled: u64,
        bytes: usize,
    ) -> Self {
        let spans: Vec<Span> = selection.spans().collect();
        let width = selection.cell.join.code_bits;
        let leaf_bytes = MaskedLeaf::bytes(spans.len(), tabled.count_ones() as usize, width);
        Self {
            kernel: context.kernel,
            selection,
            tabled,
            capacity: (bytes.saturating_sub(HINTS) / leaf_bytes).clamp(1, MAX_LEAVES),
            addresses: Vec::new(),
            hints: vec![0; HINTS],
            leaves: Vec::new(),
            current: 0,
            slots: vec![Slots::EMPTY; if selection.has_keys() { spans.len() } else { 0 }],
            spans,
            leaf_bytes,
            lease: context.memory.lease(),
        }
    }

    /// The leaf that it last turned to.
    #[inline(always)]
    pub fn leaf(&self) -> &MaskedLeaf<'a> {
        &self.leaves[self.current]
    }

    /// Decodes a column of that leaf, unless it has been decoded.
    #[inline(always)]
    pub fn decode(&mut self, column: usize) {
        self.leaves[self.current].rows.decode(column);
    }

    /// Those of `rows` whose code in `column` lies in `span`.
    #[inline(always)]
    pub fn within(&mut self, rows: Mask, column: usize, span: Span) -> Mask {
        self.decode(column);
        let leaf = &self.leaf().rows;
        rows & self.kernel.within(leaf.block(column), leaf.rows(), span.min.0, span.max.0)
    }

    /// Turns to `leaf`. Returns how many rows had to be read for that.
    #[inline(always)]
    pub fn turn_to(&mut self, leaf: Subtree<'a>) -> Result<u64, PageError> {
        let address = leaf.bounds().as_ptr().addr();
        let hash = ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        let hint = hash % HINTS;
        self.current = self.hints[hint].into();
        if self.addresses.get(self.current) == Some(&address) {
            return Ok(0);
        }
        if self.leaves.len() < self.capacity {
            self.current = self.leaves.len();
            self.addresses.push(address);
            self.leaves.push(MaskedLeaf::new(self.kernel, self.spans.len()));
            self.lease.set(self.leaves.len() * self.leaf_bytes);
        } else {
            // Leaves come round in cycles. Replacing the oldest would lose all of a long cycle,
            // so the address picks one as if at random.
            self.current = (self.current + hash) % self.capacity;
            self.addresses[self.current] = address;
        }
        self.hints[hint] = self.current as u8;
        self.read(leaf).map(|()| leaf.rows())
    }

    fn read(&mut self, leaf: Subtree<'a>) -> Result<(), PageError> {
        let (kernel, masked) = (self.kernel, &mut self.leaves[self.current]);
        kernel.tuned(
            #[inline(always)]
            || {
                masked.open(leaf, &self.spans)?;
                let rows = (&mut masked.rows, leaf.bounds());
                self.selection.apply(kernel, rows, &[], &mut self.slots)?;
                for (column, bounds) in leaf.bounds().iter().enumerate() {
                    if self.tabled >> column & 1 == 1 {
                        masked.add_tables(kernel, column, bounds.span());
                    }
                }
                Ok(())
            },
        )
    }
}
