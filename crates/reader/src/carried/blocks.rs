//! The blocks of one column that a reader keeps open.

use quadrille_format::Code;
use quadrille_format::carried::BLOCK_ROWS;

use super::column::{CarriedColumn, Opened};
use crate::PageError;

/// After this many steps back to an earlier block, the rows are taken to come in no order.
const STEPS_BACK: usize = 4;

/// An open block, and what its reader has learnt of it.
pub struct Kept<'a> {
    pub opened: Opened<'a>,
    /// The rows that have been asked of it.
    pub asked: usize,
    /// A number for each entry of its palette, and then one for null. Empty until they are found.
    pub numbers: Vec<u32>,
}

/// One open block at first, and as many as there is room for once rows come in no order.
pub struct Blocks<'a> {
    pub column: CarriedColumn<'a>,
    /// Their count is a power of two.
    slots: Vec<Option<Kept<'a>>>,
    most_slots: usize,
    last: Code,
    steps_back: usize,
}

impl<'a> Blocks<'a> {
    /// Blocks that may take this many bytes of `room`, though one is always kept.
    pub fn new(column: CarriedColumn<'a>, room: usize) -> Self {
        let fitting = (room / size_of::<Kept<'_>>()).max(1);
        let most_slots = (1 << fitting.ilog2()).min((column.blocks as usize).next_power_of_two());
        Self { column, slots: Vec::new(), most_slots, last: Code(0), steps_back: 0 }
    }

    /// The most blocks that are open at present.
    pub fn capacity(&self) -> usize {
        self.slots.len()
    }

    #[inline(always)]
    fn slot(&self, row: Code) -> usize {
        (row.0 as usize / BLOCK_ROWS) & self.slots.len().wrapping_sub(1)
    }

    /// The block that holds `row`.
    #[inline(always)]
    pub fn of(&mut self, row: Code) -> Result<&mut Kept<'a>, PageError> {
        let mut slot = self.slot(row);
        if !matches!(self.slots.get(slot), Some(Some(block)) if block.opened.rows.contains(&row.0))
        {
            slot = self.open(row)?;
        }
        Ok(self.slots[slot].as_mut().expect("the block has just been found or opened"))
    }

    #[inline(never)]
    fn open(&mut self, row: Code) -> Result<usize, PageError> {
        self.steps_back += usize::from(row < std::mem::replace(&mut self.last, row));
        let slots = if self.steps_back < STEPS_BACK { 1 } else { self.most_slots };
        self.slots.resize_with(slots, || None);
        let slot = self.slot(row);
        self.slots[slot] =
            Some(Kept { opened: self.column.open(row)?, asked: 0, numbers: Vec::new() });
        Ok(slot)
    }
}
