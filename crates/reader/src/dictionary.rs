//! From values to codes and back.

use std::cmp::Ordering;

use quadrille_format::dictionary::{self, BLOCK_VALUES, Shape};
use quadrille_format::{BitOrder, Code, Malformed, Type, Value, Vector, key};

use crate::{Damage, Image};

/// A dictionary, searched in place.
#[derive(Clone, Copy)]
pub struct Dictionary<'a> {
    image: &'a Image,
    shape: Shape,
}

/// Where a value is, or would be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Found {
    /// How many values are less.
    pub rank: u32,
    /// Whether the value has that rank itself.
    pub present: bool,
}

impl<'a> Dictionary<'a> {
    /// The dictionary of this shape in `image`.
    pub fn new(image: &'a Image, shape: Shape) -> Self {
        Self { image, shape }
    }

    /// How ranks map to codes, and how many there are.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The bytes that the dictionary takes.
    pub fn size(&self) -> u64 {
        let entries = u64::from(self.shape.stored).div_ceil(BLOCK_VALUES as u64) + 1;
        self.shape.index.saturating_sub(self.shape.blocks).saturating_add(8 * entries)
    }

    /// The value of a rank, as [`key::decode`] gives it. Text is assembled in `buffer`.
    #[inline]
    pub fn value<'b>(&self, rank: u32, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, Damage> {
        let Shape { range, stored, .. } = self.shape;
        let place = match rank.checked_sub(range.rank) {
            Some(step) if step < range.len => return Ok(Value::Int(range.first + i64::from(step))),
            Some(_) => rank - range.len,
            None => rank,
        };
        if place >= stored {
            return Err(self.damage("a row holds a code that the dictionary lacks"));
        }
        let block = place as usize / BLOCK_VALUES;
        let place = place as usize % BLOCK_VALUES;
        let (offset, bytes) =
            self.image.read_entry(self.shape.index, block as u64, self.shape.blocks)?;
        dictionary::read(bytes, place, buffer).map_err(|problem| Damage::at(offset, problem))
    }

    /// Searches for `value`.
    #[inline]
    pub fn find(&self, value: &Value<'_>) -> Result<Found, Damage> {
        if let Value::Int(int) = *value
            && let Some(rank) = self.shape.range.rank_of(int)
        {
            return Ok(Found { rank, present: true });
        }
        self.search(&key::of(value))
    }

    fn search(&self, wanted: &[u8]) -> Result<Found, Damage> {
        let (mut buffer, mut key) = (Vec::new(), Vec::new());
        let (mut low, mut high) = (0, self.shape.ranks());
        while low < high {
            let middle = u32::midpoint(low, high);
            key.clear();
            key::encode(&self.value(middle, &mut buffer)?, &mut key);
            match key[..].cmp(wanted) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(Found { rank: middle, present: true }),
            }
        }
        Ok(Found { rank: low, present: false })
    }

    /// The code of `value`, if it has one.
    #[inline]
    pub fn code(&self, value: &Value<'_>) -> Result<Option<Code>, Damage> {
        let found = self.find(value)?;
        Ok(found.present.then(|| self.shape.code(found.rank)))
    }

    /// The code of null, if it has one. Null is the least value, so that is 0 in either bit order.
    pub fn null(&self) -> Result<Option<Code>, Damage> {
        let least_is_null =
            self.shape.ranks() > 0 && self.value(0, &mut Vec::new())? == Value::Null;
        Ok(least_is_null.then_some(Code(0)))
    }

    /// Appends the values of `codes` to `out`.
    #[inline(always)]
    pub fn decode(&self, codes: &[Code], out: &mut Vector) -> Result<(), Damage> {
        let range = self.shape.range;
        let greatest_step =
            codes.iter().fold(0, |step, code| code.0.wrapping_sub(range.rank).max(step));
        if out.kind() == Type::Int
            && self.shape.bit_order == BitOrder::Msb
            && greatest_step < range.len
        {
            out.extend_ints(codes.iter().map(|&code| range.first + i64::from(code.0 - range.rank)));
            return Ok(());
        }
        let mut buffer = Vec::new();
        codes
            .iter()
            .try_for_each(|&code| self.push(&self.value(self.shape.rank(code), &mut buffer)?, out))
    }

    /// Appends a decoded value to the vector of its column.
    #[inline]
    pub fn push(&self, value: &Value<'_>, out: &mut Vector) -> Result<(), Damage> {
        if out.push(value) {
            Ok(())
        } else {
            Err(self.damage("a value is not of its column's type"))
        }
    }

    pub(crate) fn damage(&self, problem: &'static str) -> Damage {
        Damage::at(self.shape.blocks.min(self.image.size()), Malformed(problem))
    }
}
