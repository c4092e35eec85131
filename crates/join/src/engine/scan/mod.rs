//! One descent of an atom's trie, which yields its rows in a cell. Every move reads through this.
//!
//! A [`View`] says which rows are wanted, and a [`Scanner`] finds them: all, or with `survey` only
//! where they lie. Threads share one scan through `claim`.

mod claim;
mod survey;
mod view;

use std::sync::atomic::AtomicU64;

use quadrille_kernel::Kernel;
use quadrille_reader::{Descent, LeafQueue, LeafRows, Subtree};

use self::claim::{Claim, MAX_PIECE_ROWS};
pub use self::view::View;
use super::Join;
use super::domain::Domain;
use super::keys::Slots;
use crate::error::Outcome;
use crate::meter::{Meter, NODE_WORK};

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

/// One thread's scratch for scans.
pub struct Scanner<'a> {
    kernel: Kernel,
    descent: Descent<'a>,
    ahead: LeafQueue<'a>,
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
            ahead: LeafQueue::default(),
            leaf: LeafRows::new(kernel, arity),
            slots: Vec::new(),
        }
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
                self.start(view)?;
                while let Some(rows) = self.next(meter, view, columns, &mut claim)? {
                    take(Found { rows, leaf: &self.leaf, slots: &self.slots })?;
                }
                Ok(())
            },
        );
        meter.nodes += self.descent.nodes();
        outcome
    }

    #[inline(always)]
    fn start(&mut self, view: &View<'_, 'a>) -> Outcome {
        self.ahead.clear();
        Ok(self.descent.start(view.atom.trie, view.spans())?)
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
        if !view.keys.is_empty() && self.slots.len() < view.atom.arguments.len() {
            self.slots.resize(view.atom.arguments.len(), Slots::EMPTY);
        }
        self.kernel.tuned(
            #[inline(always)]
            || loop {
                if let Some(counted) = self.descend(meter, view, columns, claim)? {
                    return Ok(Some(counted));
                }
                let Some(leaf) = self.ahead.pop() else { return Ok(None) };
                meter.nodes += 1;
                meter.spend(leaf.rows())?;
                if let rows @ 1.. = self.read(leaf, view, columns)? {
                    return Ok(Some(rows as u64));
                }
            },
        )
    }

    /// Fills the queue of leaves. Stops at a subtree that need only be counted,
    /// and returns its rows.
    #[inline(always)]
    fn descend(
        &mut self,
        meter: &mut Meter<'_>,
        view: &View<'_, 'a>,
        columns: &[usize],
        claim: &mut Option<Claim<'_>>,
    ) -> Outcome<Option<u64>> {
        let Self { kernel, descent, ahead, .. } = self;
        let only_counts = columns.is_empty() && view.keys.is_empty();
        while ahead.has_room()
            && let Some(subtree) = descent.next_subtree()
        {
            let whole = only_counts && view.encloses(descent, subtree.bounds());
            let is_piece = whole || subtree.rows() <= MAX_PIECE_ROWS;
            if claim.as_mut().is_some_and(|claim| !claim.takes(descent.depth(), is_piece)) {
                continue;
            }
            if whole {
                meter.spend(1)?;
                return Ok(Some(subtree.rows()));
            } else if subtree.is_leaf() {
                ahead.push(*kernel, subtree);
            } else {
                meter.spend(NODE_WORK)?;
                view.enter(descent, subtree)?;
            }
        }
        Ok(None)
    }

    /// Decodes `columns` for the rows of `view` in one leaf, and returns how many those are.
    #[inline(always)]
    fn read(
        &mut self,
        subtree: Subtree<'a>,
        view: &View<'_, 'a>,
        columns: &[usize],
    ) -> Outcome<usize> {
        let Self { kernel, descent, leaf, slots, .. } = self;
        leaf.open_within(subtree, descent.spans())?;
        view.keep_keys(*kernel, leaf, columns, slots);
        view.keep_passing(*kernel, leaf, subtree.bounds())?;
        let rows = leaf.pack(columns.iter().copied());
        if 0 < rows && rows < leaf.rows() {
            for &(column, _) in view.keys.iter().filter(|(column, _)| columns.contains(column)) {
                kernel.compress(&mut slots[column].slots, leaf.live());
            }
        }
        Ok(rows)
    }

    /// Whether `view` has any row.
    pub fn finds_any(&mut self, meter: &mut Meter<'_>, view: &View<'_, 'a>) -> Outcome<bool> {
        self.start(view)?;
        let found = self.next(meter, view, &[], &mut None)?;
        meter.nodes += self.descent.nodes();
        Ok(found.is_some())
    }
}
