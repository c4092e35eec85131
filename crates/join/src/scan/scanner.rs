//! One pass over the rows of an atom that lie in a cell. Probes and finishes read through this.

use std::ops::ControlFlow;

use quadrille_format::Code;
use quadrille_kernel::Kernel;
use quadrille_reader::{Bounds, Descent, LeafRows, LeafScan, ScanStep, Subtree};

use super::selection::AtomSelection;
use crate::domain::Domain;
use crate::join::TrieQuery;
use crate::keys::Slots;
use crate::runtime::error::Outcome;
use crate::runtime::meter::{NODE_WORK, WorkMeter};

/// What to read.
#[derive(Clone, Copy)]
pub struct AtomScan<'s, 'a> {
    pub selection: &'s AtomSelection<'s, 'a>,
    /// The columns to decode. With none, a subtree that is selected whole is counted and not read.
    pub columns: &'s [usize],
    /// Those of them whose slots are needed too.
    pub slotted: &'s [usize],
    /// The only subtree to read, if not the whole trie.
    pub piece: Option<Subtree<'a>>,
    /// Whether to give up once the join's allowance is spent.
    pub may_abandon: bool,
    /// Whether one row may [stand for](Found::times) a subtree whose rows all agree on the columns. So distinct keys
    /// are sought.
    pub skips_repeats: bool,
}

impl<'s, 'a> AtomScan<'s, 'a> {
    /// A scan of the whole trie, which may be abandoned.
    pub fn new(selection: &'s AtomSelection<'s, 'a>, columns: &'s [usize]) -> Self {
        Self {
            selection,
            columns,
            slotted: columns,
            piece: None,
            may_abandon: true,
            skips_repeats: false,
        }
    }

    /// Whether a subtree with these `bounds`, if it is in the box, need not be read.
    #[inline(always)]
    pub fn skips(&self, bounds: &[Bounds]) -> bool {
        (self.columns.is_empty() || self.skips_repeats)
            && !self.selection.has_keys()
            && self.columns.iter().all(|&column| bounds[column].span().is_point())
            && self.selection.passes_all(bounds)
    }
}

/// How a scan ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every row has been passed on.
    Complete,
    /// What took the rows wanted no more.
    Stopped,
    /// The join's allowance is spent.
    Abandoned,
}

/// Some rows that a scan found.
pub struct ScannedRows<'f, 'a> {
    pub rows: u64,
    /// How many rows each stands for.
    pub times: u64,
    leaf: &'f LeafRows<'a>,
    slots: &'f [Slots],
}

impl ScannedRows<'_, '_> {
    /// Their codes in one of the columns that the scan was asked for.
    #[inline(always)]
    pub fn codes(&self, column: usize) -> &[Code] {
        &self.leaf.codes(column)[..self.rows as usize]
    }

    /// For a slotted column, whose variable has `domain`: numbers that are the rows' slots in the
    /// domain, once the second number is taken from them.
    #[inline(always)]
    pub fn slots(&self, column: usize, domain: &Domain) -> (&[u32], u32) {
        let (numbers, first) = match domain.sparse_keys() {
            Some(_) => (&self.slots[column].slots, domain.first),
            None => (self.leaf.block(column), domain.span.min.0),
        };
        (&numbers[..self.rows as usize], first)
    }

    /// Writes the number of copies of each row, given the `domain` of its slotted count `column`.
    #[inline(always)]
    pub fn copies(&self, column: usize, domain: &Domain, out: &mut [u32]) {
        let ((slots, first), counts) =
            (self.slots(column, domain), domain.counts().unwrap_or_default());
        for (copies, slot) in out.iter_mut().zip(slots) {
            *copies = counts.get((slot - first) as usize).map_or(1, |&count| count as u32);
        }
    }

    /// Multiplies each row's weight by the count that its code has in a slotted `column`.
    #[inline(always)]
    pub fn weigh(&self, (column, domain): (usize, &Domain), weights: &mut [u64]) {
        let Some(counts) = domain.counts() else { return };
        let (slots, first) = self.slots(column, domain);
        for (weight, slot) in weights.iter_mut().zip(slots) {
            *weight = counts[(slot - first) as usize].saturating_mul(*weight);
        }
    }
}

/// One thread's scratch for scans.
pub struct Scanner<'a> {
    kernel: Kernel,
    leaves: LeafScan<'a>,
    /// For each column with a key set, the rows' slots in it. Made when first needed.
    slots: Vec<Slots>,
}

impl<'a> Scanner<'a> {
    pub fn new(kernel: Kernel, join: &TrieQuery<'_>) -> Self {
        let arity = join.atoms.iter().map(|atom| atom.arguments.len()).max().unwrap_or(0);
        Self { kernel, leaves: LeafScan::new(kernel, arity), slots: Vec::new() }
    }

    /// A descent to the subtrees in the box of `selection`, within `piece` if one is given.
    #[inline(always)]
    pub fn descend(
        &mut self,
        selection: &AtomSelection<'_, 'a>,
        piece: Option<Subtree<'a>>,
    ) -> Outcome<&mut Descent<'a>> {
        let descent = self.leaves.restart();
        match piece {
            Some(piece) => descent.start_at(piece, selection.spans()),
            None => descent.start(selection.atom.trie, selection.spans())?,
        }
        Ok(descent)
    }

    /// Passes the rows of `scan` to `take`, a leaf at a time.
    #[inline(always)]
    pub fn scan(
        &mut self,
        meter: &mut WorkMeter<'_>,
        scan: AtomScan<'_, 'a>,
        mut take: impl FnMut(ScannedRows<'_, 'a>) -> Outcome<ControlFlow<()>>,
    ) -> Outcome<Ending> {
        let arity = scan.selection.atom.arguments.len();
        if scan.selection.has_keys() && self.slots.len() < arity {
            self.slots.resize(arity, Slots::EMPTY);
        }
        let ending = self.kernel.tuned(
            #[inline(always)]
            || {
                let descent = self.descend(scan.selection, scan.piece)?;
                if scan.columns.is_empty()
                    && !scan.selection.has_keys()
                    && scan.selection.filters.is_empty()
                {
                    descent.count_enclosed();
                }
                loop {
                    let (rows, times) = match self.next(meter, &scan)? {
                        ControlFlow::Continue(rows) => rows,
                        ControlFlow::Break(ending) => return Ok(ending),
                    };
                    if take(ScannedRows {
                        rows,
                        times,
                        leaf: &self.leaves.leaf,
                        slots: &self.slots,
                    })?
                    .is_break()
                    {
                        return Ok(Ending::Stopped);
                    }
                }
            },
        );
        meter.nodes += self.leaves.visited();
        ending
    }

    /// Moves on to the next rows of the scan, and returns how many they are, and how many each stands for.
    #[inline(never)]
    fn next(
        &mut self,
        meter: &mut WorkMeter<'_>,
        scan: &AtomScan<'_, 'a>,
    ) -> Outcome<ControlFlow<Ending, (u64, u64)>> {
        let selection = scan.selection;
        self.kernel.tuned(
            #[inline(always)]
            || {
                while !(scan.may_abandon && meter.is_overdrawn()) {
                    let reached = self.leaves.advance(
                        #[inline(always)]
                        |bounds| selection.admits(bounds),
                        #[inline(always)]
                        |bounds| scan.skips(bounds),
                    );
                    let (work, rows, times) = match reached? {
                        ScanStep::Node => (NODE_WORK, self.leaves.descent.take_counted(), 1),
                        ScanStep::Counted(subtree) if scan.columns.is_empty() => {
                            (1, subtree.rows(), 1)
                        }
                        ScanStep::Counted(subtree) => {
                            self.leaves.leaf.take_least(subtree);
                            (1, 1, subtree.rows())
                        }
                        ScanStep::Leaf(leaf) => (leaf.rows(), self.read(leaf, scan)? as u64, 1),
                        ScanStep::End => return Ok(ControlFlow::Break(Ending::Complete)),
                    };
                    meter.spend(work)?;
                    if rows > 0 {
                        return Ok(ControlFlow::Continue((rows, times)));
                    }
                }
                Ok(ControlFlow::Break(Ending::Abandoned))
            },
        )
    }

    /// Decodes the selected rows of the leaf that is open, and returns how many they are.
    #[inline(always)]
    fn read(&mut self, subtree: Subtree<'a>, scan: &AtomScan<'_, 'a>) -> Outcome<usize> {
        let Self { kernel, leaves: LeafScan { leaf, .. }, slots } = self;
        let AtomScan { selection, columns, slotted, .. } = *scan;
        selection.apply(*kernel, (leaf, subtree.bounds()), slotted, slots)?;
        let rows = leaf.pack(columns.iter().copied());
        if 0 < rows && rows < leaf.rows() {
            for (column, _) in selection.keys.iter().filter(|(keyed, _)| slotted.contains(keyed)) {
                kernel.compress(&mut slots[*column].slots, leaf.live());
            }
        }
        Ok(rows)
    }
}
