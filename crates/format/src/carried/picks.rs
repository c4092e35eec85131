//! Some rows of one block, and the scratch for unpacking their fields together.

use std::ops::Range;

use quadrille_kernel::{BLOCK_ROWS, Kernel, LANES, read_bits};

use crate::{Code, Span};

/// Fewer rows than this are read one by one.
const MIN_ROWS: usize = 8;
/// Rows are tested for lying in the block this many at a time.
const STRIDE: usize = 64;
/// Reading one field costs about as much as unpacking this many.
const FIELDS_PER_READ: usize = 8;

/// Some rows of one block, in any order.
#[derive(Clone, Copy)]
pub struct Picks<'p> {
    rows: &'p [Code],
    /// The number of the block's first row.
    first: u32,
    span: Span,
    is_consecutive: bool,
}

impl<'p> Picks<'p> {
    /// The first of `rows`, for as long as they lie in a `block`; `None` if those are few.
    #[inline(always)]
    pub fn leading(rows: &'p [Code], block: &Range<u32>) -> Option<Self> {
        let is_inside = |row: &Code| row.0.wrapping_sub(block.start) < block.end - block.start;
        if !rows.get(MIN_ROWS - 1).is_some_and(is_inside) {
            return None;
        }
        let mut len = 0;
        for stride in rows.as_chunks::<STRIDE>().0 {
            if !stride.iter().fold(true, |all, row| all & is_inside(row)) {
                break;
            }
            len += STRIDE;
        }
        len += rows[len..].iter().take_while(|row| is_inside(row)).count();
        (len >= MIN_ROWS).then(
            #[inline(always)]
            || Self::of(&rows[..len], block.start),
        )
    }

    /// These `rows`, of which there is one at least, of a block that starts with the row `first`.
    #[inline(always)]
    pub fn of(rows: &'p [Code], first: u32) -> Self {
        let mut span = Span { min: rows[0], max: rows[rows.len() - 1] };
        let mut is_consecutive = span.len() == rows.len() as u64;
        if is_consecutive {
            for (step, row) in rows.iter().enumerate() {
                is_consecutive &= row.0.wrapping_sub(step as u32) == span.min.0;
            }
        }
        if !is_consecutive {
            for &row in rows {
                span = span.hull(Span::point(row));
            }
        }
        Self { rows, first, span, is_consecutive }
    }

    /// How many they are.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.rows.len()
    }

    /// The place of each in the block.
    #[inline(always)]
    pub fn places(&self) -> impl Iterator<Item = usize> + use<'p> {
        let first = self.first;
        self.rows.iter().map(move |row| (row.0 - first) as usize)
    }

    /// Their places, if each follows the one before.
    pub fn stretch(&self) -> Option<Range<usize>> {
        let start = (self.span.min.0 - self.first) as usize;
        self.is_consecutive.then_some(start..start + self.rows.len())
    }
}

/// Scratch for unpacking. It grows to about two lists of a block's length.
#[derive(Default)]
pub struct Unpacker {
    /// The kernels that it uses.
    pub kernel: Kernel,
    all: Vec<u32>,
    picked: Vec<u32>,
}

impl Unpacker {
    /// The bytes that it has allocated.
    pub fn capacity(&self) -> usize {
        size_of::<u32>() * (self.all.capacity() + self.picked.capacity())
    }

    /// The fields of the `picks` in `bytes`. They have this `width`, which is at most 32.
    #[inline(always)]
    pub(super) fn fields(&mut self, bytes: &[u8], width: u32, picks: Picks<'_>) -> &mut [u32] {
        // Eight fields end at the end of a byte.
        let least = (picks.span.min.0 - picks.first) as usize;
        let (start, end) = (least / LANES * LANES, (picks.span.max.0 - picks.first) as usize + 1);
        let is_dense = picks.count() * FIELDS_PER_READ >= end - start;
        if is_dense {
            let len = if picks.is_consecutive { end - start } else { super::BLOCK_ROWS };
            self.all.resize(self.all.len().max(len + BLOCK_ROWS + LANES), 0);
            for first in (start..end).step_by(BLOCK_ROWS) {
                let rest = bytes.get(first / LANES * width as usize..).unwrap_or_default();
                if let Some(out) = self.all[first - start..].first_chunk_mut() {
                    self.kernel.unpack(rest, width, BLOCK_ROWS.min(end - first), out);
                }
            }
            if picks.is_consecutive {
                return &mut self.all[least - start..end - start];
            }
        }
        self.picked.resize(self.picked.len().max(picks.count()), 0);
        let picked = self.picked.iter_mut().zip(picks.places());
        if let Some(all) = self.all.first_chunk::<{ super::BLOCK_ROWS }>().filter(|_| is_dense) {
            for (field, place) in picked {
                *field = all[(place - start) % all.len()];
            }
        } else {
            for (field, place) in picked {
                *field = read_bits(bytes, place * width as usize, width) as u32;
            }
        }
        &mut self.picked[..picks.count()]
    }
}
