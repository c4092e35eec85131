//! A set of rows of one block.

use std::ops::{BitAnd, BitAndAssign, BitOr, Sub};

use crate::BLOCK_ROWS;

/// One bit for each row of a [`Block`](crate::Block).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mask(pub(crate) [u64; 4]);

impl Mask {
    /// The rows below `rows`.
    #[inline(always)]
    pub fn first(rows: usize) -> Self {
        static FIRST: [Mask; BLOCK_ROWS + 1] = {
            let (mut masks, mut row) = ([Mask([0; 4]); BLOCK_ROWS + 1], 0);
            while row < BLOCK_ROWS {
                masks[row + 1] = masks[row];
                masks[row + 1].0[row / 64] |= 1 << (row % 64);
                row += 1;
            }
            masks
        };
        FIRST[rows.min(BLOCK_ROWS)]
    }

    /// The rows whose bits are set in `words`, lowest bit first.
    #[inline(always)]
    pub fn of_words(words: [u64; 4]) -> Self {
        Self(words)
    }

    /// Just `row`.
    #[inline(always)]
    pub fn only(row: usize) -> Self {
        Self(std::array::from_fn(|word| u64::from(word == row / 64) << (row % 64)))
    }

    /// Whether no row is in the set.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0[0] | self.0[1] | self.0[2] | self.0[3] == 0
    }

    /// How many rows are in the set.
    #[inline(always)]
    pub fn len(self) -> usize {
        // As a sum of four words this becomes vector code, which must wait for the stores of each.
        let half =
            |low: usize| (u128::from(self.0[low + 1]) << 64 | u128::from(self.0[low])).count_ones();
        (half(0) + half(2)) as usize
    }

    /// The least row in the set.
    #[inline(always)]
    pub fn least(self) -> Option<usize> {
        let index = self.0.iter().position(|&word| word != 0)?;
        Some(index * 64 + self.0[index].trailing_zeros() as usize)
    }

    /// The rows in ascending order.
    #[inline(always)]
    pub fn rows(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let row = self.least()?;
            self.0[row / 64] ^= 1 << (row % 64);
            Some(row)
        })
    }

    /// The rows that pass `keep`, which sees them in ascending order.
    #[inline(always)]
    pub fn filter(mut self, mut keep: impl FnMut(usize) -> bool) -> Self {
        for (index, word) in self.0.iter_mut().enumerate() {
            let mut rest = *word;
            while rest != 0 {
                let bit = rest.trailing_zeros();
                *word ^= u64::from(!keep(index * 64 + bit as usize)) << bit;
                rest &= rest - 1;
            }
        }
        self
    }

    /// Visits the rows in ascending order.
    #[inline(always)]
    pub fn for_each(self, mut visit: impl FnMut(usize)) {
        self.filter(|row| {
            visit(row);
            true
        });
    }

    #[inline(always)]
    fn zip(self, other: Self, join: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|word| join(self.0[word], other.0[word])))
    }
}

impl BitAnd for Mask {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        self.zip(other, |a, b| a & b)
    }
}

impl BitAndAssign for Mask {
    #[inline(always)]
    fn bitand_assign(&mut self, other: Self) {
        *self = *self & other;
    }
}

impl BitOr for Mask {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        self.zip(other, |a, b| a | b)
    }
}

impl Sub for Mask {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| a & !b)
    }
}
