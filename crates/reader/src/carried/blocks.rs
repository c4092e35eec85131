//! The blocks of one column that a reader keeps open.

use quadrille_format::Code;
use quadrille_format::carried::{BLOCK_ROWS, Picks};

use super::column::{CarriedColumn, Opened};
use crate::PageError;

/// After this many steps back to an earlier block, the rows are taken to come in no order.
const STEPS_BACK: usize = 4;

/// Rows lie far apart if only one in so many is read. Those that come in no order are warmed this many at a time.
const SPARSE: usize = 2;
const WARMED_ROWS: usize = 64;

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

    /// Reads a byte of the string of each of the first of some `rows`, if those lie far apart, and returns how many rows
    /// it has seen to. The processor waits for many such bytes at once, but for only one while it decodes.
    #[inline(always)]
    pub fn warm(&mut self, rows: &[Code]) -> Result<usize, PageError> {
        let (image, is_scattered) = (self.column.image, self.slots.len() > 1);
        let first = &self.of(rows[0])?.opened;
        let within = Picks::leading(rows, &first.rows).map_or(1, |picks| picks.count());
        let count = if is_scattered { rows.len().min(within.max(WARMED_ROWS)) } else { within };
        if first.block.entries().is_some()
            || (rows[count - 1].0.abs_diff(rows[0].0) as usize) < SPARSE * count
        {
            return Ok(count);
        }
        let mut bits = 0;
        for &row in &rows[..count] {
            let opened = &self.of(row)?.opened;
            let extent = opened
                .block
                .place(opened.place_of(row))
                .map(|place| opened.block.string(place).extent);
            if let Some(extent) = extent
                .filter(|extent| extent.start < extent.end.min(opened.heap.end - opened.heap.start))
            {
                bits |= image.read(opened.heap.start + extent.start, 1)?[0];
            }
        }
        std::hint::black_box(bits);
        Ok(count)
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
