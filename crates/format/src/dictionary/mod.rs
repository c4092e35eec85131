//! The dictionary: every distinct value of the database, in order. A value's place is its *rank*.
//!
//! Values are stored in blocks of 64, found through an index of block offsets. One dense
//! [`IntRange`] of integers is not stored at all: its ranks are computed.

mod block;
mod encoder;

use quadrille_value::Malformed;
use quadrille_value::bits::width;
use zerocopy::little_endian::{I64, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use self::block::{BLOCK_VALUES, LaterKeys, RESTART, Stored, read, table_distance};
pub use self::encoder::{DictionaryEncoder, PendingKeys};
use crate::{BitOrder, Code};

/// Consecutive integers with consecutive ranks. Some of them may occur in no relation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IntRange {
    /// The least integer.
    pub first: i64,
    /// Its rank.
    pub rank: u32,
    /// How many integers there are.
    pub len: u32,
}

impl IntRange {
    /// The rank of `int`, if it is one of these integers.
    #[inline]
    pub fn rank_of(self, int: i64) -> Option<u32> {
        let step = u32::try_from(int.checked_sub(self.first)?).ok()?;
        (step < self.len).then(|| self.rank + step)
    }
}

/// The bits that the codes of this many ranks need; at least one.
#[inline]
pub fn code_bits(ranks: u32) -> u32 {
    width(ranks.saturating_sub(1).into()).max(1)
}

/// The dictionary's entry in the header.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Descriptor {
    blocks: U64,
    index: U64,
    stored: U64,
    range_first: I64,
    range_rank: U64,
    range_len: U64,
    bit_order: u8,
}

/// The shape of a dictionary, checked: where its parts are and how ranks map to codes.
#[derive(Clone, Copy, Debug)]
pub struct DictionaryShape {
    /// The offset of the first block.
    pub blocks: u64,
    /// The offset of the index: where each block starts and the last ends, counted from `blocks`.
    pub index: u64,
    /// The number of values in blocks.
    pub stored: u32,
    /// The integers that are not.
    pub range: IntRange,
    /// Which end of a rank comes first in its code.
    pub bit_order: BitOrder,
}

impl DictionaryShape {
    /// Reads a descriptor.
    pub fn parse(descriptor: &Descriptor) -> Result<Self, Malformed> {
        let check = || {
            let narrow = |number: U64| u32::try_from(number.get()).ok();
            let stored = narrow(descriptor.stored)?;
            let first = descriptor.range_first.get();
            let range = IntRange {
                first,
                rank: narrow(descriptor.range_rank)?,
                len: narrow(descriptor.range_len)?,
            };
            stored.checked_add(range.len).filter(|_| range.rank <= stored)?;
            first.checked_add(range.len.saturating_sub(1).into())?;
            let bit_order =
                *[BitOrder::Msb, BitOrder::Lsb].get(usize::from(descriptor.bit_order))?;
            let blocks = descriptor.blocks.get();
            let index = descriptor.index.get();
            Some(Self { blocks, index, stored, range, bit_order })
        };
        check().ok_or(Malformed("the dictionary's sizes or bit order make no sense"))
    }

    /// The descriptor to store.
    pub fn descriptor(&self) -> Descriptor {
        Descriptor {
            blocks: self.blocks.into(),
            index: self.index.into(),
            stored: u64::from(self.stored).into(),
            range_first: self.range.first.into(),
            range_rank: u64::from(self.range.rank).into(),
            range_len: u64::from(self.range.len).into(),
            bit_order: self.bit_order as u8,
        }
    }

    /// The number of ranks.
    #[inline]
    pub fn ranks(&self) -> u32 {
        self.stored + self.range.len
    }

    /// The bits that the greatest rank needs; at least one.
    #[inline]
    pub fn width(&self) -> u32 {
        code_bits(self.ranks())
    }

    /// The code of a rank.
    #[inline]
    pub fn code(&self, rank: u32) -> Code {
        Code(self.bit_order.flip(rank, self.width()))
    }

    /// The rank of a code.
    #[inline]
    pub fn rank(&self, code: Code) -> u32 {
        self.bit_order.flip(code.0, self.width())
    }
}
