//! Reading a block in place, one row at a time.
//!
//! ```text
//! head   | flags: u8 | nulls: 1 bit a row | entries: varint | places: packed | values |
//! ```
//!
//! The flags say which parts there are. With a palette, the values are its entries, and each row
//! has its place among them.

use std::ops::Range;

use super::packed::Packed;
use crate::batch::join_halves;
use crate::bits::Fields;
use crate::decimal::FLOAT_POWERS;
use crate::value::float_to_word;
use crate::{Kind, Malformed, Vector};

/// Some rows are null, and a bitmap says which.
pub(super) const SOME_NULL: u8 = 1;
/// All rows are null, and nothing follows.
pub(super) const ALL_NULL: u8 = 2;
pub(super) const PALETTE: u8 = 4;
/// The high halves of the words follow the low ones.
pub(super) const WIDE: u8 = 8;
/// The values are floats: an exponent, and then integers to divide by that power of ten.
pub(super) const SCALED: u8 = 16;
/// The strings are compressed.
pub(super) const COMPRESSED: u8 = 32;

/// Where the parts of a block lie, counted from the end of its symbol table.
pub struct Frame {
    /// The head. The heap follows it.
    pub head: Range<usize>,
}

impl Frame {
    /// The most bytes that [`Frame::parse`] reads.
    pub const MAX_BYTES: usize = 4;

    /// Reads the start of a block.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let bytes = bytes.get(..Self::MAX_BYTES).unwrap_or(bytes);
        let mut fields = Fields(bytes);
        let len = fields.length()?;
        let start = bytes.len() - fields.0.len();
        Ok(Self { head: start..start + len })
    }
}

/// Where a string lies in the heap. A damaged block may give any extent.
pub struct Text {
    /// Its bytes.
    pub extent: Range<u64>,
    /// Whether they are the codes of symbols.
    pub is_compressed: bool,
}

/// The head of a block.
#[derive(Default)]
pub struct Block<'a> {
    flags: u8,
    nulls: &'a [u8],
    entries: usize,
    places: Packed<'a>,
    /// Words, or where each string ends.
    lows: Packed<'a>,
    highs: Packed<'a>,
    divisor: f64,
}

impl<'a> Block<'a> {
    /// Reads the head of a block of this many rows.
    #[inline]
    pub fn parse(head: &'a [u8], rows: usize, kind: Kind) -> Result<Self, Malformed> {
        let mut fields = Fields(head);
        let mut block = Self { flags: fields.read()?, ..Self::default() };
        let allowed = match kind {
            _ if kind.is_string() => COMPRESSED,
            _ if kind.is_float() => SCALED,
            _ => WIDE,
        };
        if block.flags & !(SOME_NULL | ALL_NULL | PALETTE | allowed) != 0 {
            return Err(Malformed("a block's encoding does not suit its column"));
        }
        if block.has(ALL_NULL) {
            return Ok(block);
        }
        if block.has(SOME_NULL) {
            block.nulls = fields.bytes(rows.div_ceil(8))?;
        }
        let mut values = rows;
        if block.has(PALETTE) {
            values = fields.length()?.min(rows);
            block.entries = values;
            block.places = Packed::parse(&mut fields, rows)?;
        }
        if block.has(SCALED) {
            let power = FLOAT_POWERS.get(usize::from(fields.read::<u8>()?));
            block.divisor = *power.ok_or(Malformed("a block's exponent is too large"))?;
        }
        block.lows = Packed::parse(&mut fields, values)?;
        if block.has(WIDE) {
            block.highs = Packed::parse(&mut fields, values)?;
        }
        Ok(block)
    }

    #[inline(always)]
    fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    /// The place of a row's value; `None` for null.
    #[inline(always)]
    pub fn place(&self, row: usize) -> Option<usize> {
        let is_marked = self.nulls.get(row / 8).is_some_and(|byte| byte >> (row % 8) & 1 == 1);
        let place =
            || if self.has(PALETTE) { usize::from(self.places.get(row) as u16) } else { row };
        (!is_marked && !self.has(ALL_NULL)).then(place)
    }

    /// Appends the words of some rows to `out`.
    #[inline]
    pub fn read_words(&self, rows: impl Iterator<Item = usize>, out: &mut Vector) {
        let (lows, places) = (self.lows, self.places);
        match self.flags {
            0 => return out.extend_words(rows.map(|row| lows.get(row))),
            PALETTE => {
                return out.extend_words(rows.map(|row| lows.get(places.get(row) as u16 as usize)));
            }
            SCALED => {
                return out.extend_words(
                    rows.map(|row| float_to_word(lows.get(row) as f64 / self.divisor)),
                );
            }
            _ => {}
        }
        for row in rows {
            match self.place(row) {
                None => out.push_null(),
                Some(place) if self.has(SCALED) => {
                    out.push_word(float_to_word(self.lows.get(place) as f64 / self.divisor).into());
                }
                Some(place) if self.has(WIDE) => {
                    out.push_word(join_halves(self.lows.get(place), self.highs.get(place)));
                }
                Some(place) => out.push_word(self.lows.get(place).into()),
            }
        }
    }

    /// The number of its values, if they are the entries of a palette.
    pub fn entries(&self) -> Option<usize> {
        self.has(PALETTE).then_some(self.entries)
    }

    /// Where the string lies that has this place among its values.
    #[inline(always)]
    pub fn string(&self, place: usize) -> Text {
        let start = place.checked_sub(1).map_or(0, |previous| self.lows.get(previous));
        let extent = start as u64..self.lows.get(place) as u64;
        Text { extent, is_compressed: self.has(COMPRESSED) }
    }
}
