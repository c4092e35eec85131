//! Reading a block in place: one row, or many together.
//!
//! ```text
//! head   | flags: u8 | nulls: 1 bit a row | entries: varint | places: packed | values |
//! ```
//!
//! The flags say which parts there are. With a palette, the values are its entries, and each row
//! has its place among them.

use std::ops::Range;

use quadrille_value::bits::Fields;
use quadrille_value::decimal::FLOAT_POWERS;
use quadrille_value::value::float_to_word;
use quadrille_value::{Kind, Malformed, Vector, join_halves};

use super::packed::Packed;
use super::picks::{Picks, Unpacker};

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
pub struct BlockSections {
    /// The head. The heap follows it.
    pub head: Range<usize>,
}

impl BlockSections {
    /// The most bytes that [`BlockSections::parse`] reads.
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
pub struct HeapExtent {
    /// Its bytes.
    pub extent: Range<u64>,
    /// Whether they are the codes of symbols.
    pub is_compressed: bool,
}

/// The head of a block.
#[derive(Default)]
pub struct CarriedBlock<'a> {
    flags: u8,
    nulls: &'a [u8],
    entries: usize,
    places: Packed<'a>,
    /// Words, or where each string ends.
    lows: Packed<'a>,
    highs: Packed<'a>,
    divisor: f64,
}

impl<'a> CarriedBlock<'a> {
    /// Reads the head of a block of this many rows, which is the first `len` of some `bytes`.
    /// The others only let wide loads run past it.
    #[inline]
    pub fn parse(
        (bytes, len): (&'a [u8], usize),
        rows: usize,
        kind: Kind,
    ) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let block = Self::take(&mut fields, rows, kind)?;
        let fits = bytes.len() - fields.0.len() <= len;
        fits.then_some(block).ok_or(Malformed("a block's head is longer than it says"))
    }

    #[inline]
    fn take(fields: &mut Fields<'a>, rows: usize, kind: Kind) -> Result<Self, Malformed> {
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
            block.places = Packed::parse(fields, rows)?;
        }
        if block.has(SCALED) {
            let power = FLOAT_POWERS.get(usize::from(fields.read::<u8>()?));
            block.divisor = *power.ok_or(Malformed("a block's exponent is too large"))?;
        }
        block.lows = Packed::parse(fields, values)?;
        if block.has(WIDE) {
            block.highs = Packed::parse(fields, values)?;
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

    /// Whether some row is null.
    #[inline(always)]
    pub fn has_nulls(&self) -> bool {
        self.has(SOME_NULL | ALL_NULL)
    }

    /// The place in its palette of each of the `picks`. For a null it is the number of entries.
    #[inline(always)]
    pub fn places<'u>(&self, picks: Picks<'_>, unpacker: &'u mut Unpacker) -> &'u [u32] {
        let places = self.places.read_small(picks, unpacker);
        if self.has_nulls() {
            for (place, row) in places.iter_mut().zip(picks.places()) {
                *place = self.place(row).unwrap_or(self.entries) as u32;
            }
        }
        places
    }

    /// Appends the word of one row to `out`.
    #[inline(always)]
    pub fn read_word(&self, row: usize, out: &mut Vector) {
        match self.place(row) {
            None => out.push_null(),
            Some(place) if self.has(SCALED) => {
                out.push_word(self.scaled(self.lows.get(place)).into())
            }
            Some(place) if self.has(WIDE) => {
                out.push_word(join_halves(self.lows.get(place), self.highs.get(place)));
            }
            Some(place) => out.push_word(self.lows.get(place).into()),
        }
    }

    /// Appends the words of the `picks` to `out`.
    #[inline(always)]
    pub fn read_words(&self, picks: Picks<'_>, unpacker: &mut Unpacker, out: &mut Vector) {
        if self.has(ALL_NULL | WIDE) {
            return picks.places().for_each(|row| self.read_word(row, out));
        }
        let (start, words) = (out.len(), out.add_words(picks.count()));
        if self.has(PALETTE) {
            for (word, &place) in words.iter_mut().zip(&*self.places.read_small(picks, unpacker)) {
                *word = self.lows.get(place as usize);
            }
        } else {
            self.lows.read(picks, unpacker, words);
        }
        if self.has(SCALED) {
            for word in words {
                *word = self.scaled(*word);
            }
        }
        if self.has(SOME_NULL) {
            let nulls = (start..).zip(picks.places()).filter(|&(_, row)| self.place(row).is_none());
            nulls.for_each(|(row, _)| out.set_null(row));
        }
    }

    #[inline(always)]
    fn scaled(&self, integer: i64) -> i64 {
        float_to_word(integer as f64 / self.divisor)
    }

    /// The number of its values, if they are the entries of a palette.
    pub fn entries(&self) -> Option<usize> {
        self.has(PALETTE).then_some(self.entries)
    }

    /// Writes to `out` where the string of each of the `picks` ends, if it has no palette.
    #[inline(always)]
    pub fn read_ends(&self, picks: Picks<'_>, unpacker: &mut Unpacker, out: &mut [i64]) {
        self.lows.read(picks, unpacker, out);
    }

    /// Where the string lies that has this place among its values.
    #[inline(always)]
    pub fn string(&self, place: usize) -> HeapExtent {
        let start = place.checked_sub(1).map_or(0, |previous| self.lows.get(previous));
        let extent = start as u64..self.lows.get(place) as u64;
        HeapExtent { extent, is_compressed: self.has(COMPRESSED) }
    }
}
