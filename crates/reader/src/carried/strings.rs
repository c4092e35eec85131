//! Decoding the strings of a block.

use std::ops::Range;

use quadrille_format::Code;
use quadrille_format::carried::{HeapExtent, Picks, Unpacker};
use quadrille_format::symbols::SYMBOL_BYTES;
use quadrille_value::{Malformed, Vector};

use super::column::{BAD_BLOCK, CarriedColumn, Opened};
use crate::PageError;

/// The most bytes in an entry of a palette that is kept decoded.
const SHORT_BYTES: usize = 32;
/// Consecutive rows are decoded this many at a time, if they are stored in at most so many bytes.
/// Longer strings gain nothing by it.
const STRETCH_ROWS: usize = 128;
const STRETCH_BYTES: usize = 4096;

/// Strings on their way to a vector. They are checked to be UTF-8 all at once.
#[derive(Default)]
pub struct Strings {
    heap: Vec<u8>,
    ends: Vec<usize>,
    starts: Vec<u16>,
}

impl Strings {
    /// The bytes that it has allocated.
    pub fn capacity(&self) -> usize {
        self.heap.capacity()
            + size_of::<usize>() * self.ends.capacity()
            + size_of::<u16>() * self.starts.capacity()
    }

    pub fn clear(&mut self) {
        self.heap.clear();
        self.ends.clear();
    }
}

/// Where strings come from, and where they go.
pub struct Decoder<'d, 'a> {
    pub column: CarriedColumn<'a>,
    pub strings: &'d mut Strings,
    pub out: &'d mut Vector,
    pub most_bytes: usize,
}

impl<'a> Decoder<'_, 'a> {
    /// The bytes of strings that may still be added; `None` once there are too many.
    #[inline(always)]
    pub fn room(&self) -> Option<usize> {
        self.most_bytes.checked_sub(self.out.heap().len() + self.strings.heap.len())
    }

    /// Adds the string that has this `place` in a block, or null if it has none.
    #[inline(always)]
    pub fn one(&mut self, opened: &mut Opened<'a>, place: Option<usize>) -> Result<(), PageError> {
        let Some(place) = place else { return self.flush().map(|()| self.out.push_null()) };
        let HeapExtent { extent, is_compressed } = opened.block.string(place);
        let (stored, heap) = (self.stored(opened, extent)?, &mut self.strings.heap);
        if is_compressed {
            let symbols = self.column.symbols(opened)?;
            symbols.expand(stored, usize::MAX, heap).map_err(|problem| opened.damage(problem))?;
        } else {
            heap.extend_from_slice(stored);
        }
        self.strings.ends.push(heap.len());
        Ok(())
    }

    /// Adds the strings of some `rows` of one block, until there is no room. Returns how many.
    #[inline(always)]
    pub fn many(
        &mut self,
        opened: &mut Opened<'a>,
        rows: &[Code],
        unpacker: &mut Unpacker,
    ) -> Result<usize, PageError> {
        let first = opened.rows.start;
        if let Some(entries) = opened.block.entries().filter(|&entries| entries < rows.len()) {
            let places = opened.block.places(Picks::of(rows, first), unpacker);
            return self.by_palette(opened, entries, places);
        }
        let mut done = 0;
        for picks in rows.chunks(STRETCH_ROWS).map(|part| Picks::of(part, first)) {
            let is_plain = opened.block.entries().is_none() && !opened.block.has_nulls();
            let is_added = is_plain && self.stretch(opened, picks, unpacker)?;
            done += if is_added { picks.count() } else { 0 };
            for row in picks.places().take(if is_added { 0 } else { picks.count() }) {
                self.one(opened, opened.block.place(row))?;
                done += 1;
                if self.room().is_none() {
                    return Ok(done);
                }
            }
        }
        Ok(done)
    }

    /// Decodes each entry once. A short one is then copied as one word.
    #[inline(always)]
    fn by_palette(
        &mut self,
        opened: &mut Opened<'a>,
        entries: usize,
        places: &[u32],
    ) -> Result<usize, PageError> {
        let mut palette: Vec<Option<([u8; SHORT_BYTES], usize)>> = vec![None; entries];
        for (done, &place) in (1..).zip(places) {
            let start = self.strings.heap.len();
            match palette.get_mut(place as usize) {
                Some(Some((padded, len))) => {
                    self.strings.heap.extend_from_slice(padded);
                    self.strings.heap.truncate(start + *len);
                    self.strings.ends.push(start + *len);
                }
                Some(entry) => {
                    self.one(opened, Some(place as usize))?;
                    if let string = &self.strings.heap[start..]
                        && string.len() <= SHORT_BYTES
                    {
                        entry.insert(([0; SHORT_BYTES], string.len())).0[..string.len()]
                            .copy_from_slice(string);
                    }
                }
                None if opened.block.has_nulls() => self.one(opened, None)?,
                None => return Err(opened.damage(BAD_BLOCK)),
            }
            if self.room().is_none() {
                return Ok(done);
            }
        }
        Ok(places.len())
    }

    /// Adds some entries of a block's palette, at least the first, and returns how many.
    pub fn entries(
        &mut self,
        opened: &mut Opened<'a>,
        places: Range<usize>,
        unpacker: &mut Unpacker,
    ) -> Result<usize, PageError> {
        let part: Vec<Code> =
            places.clone().take(STRETCH_ROWS).map(|place| Code(place as u32)).collect();
        if self.stretch(opened, Picks::of(&part, 0), unpacker)? {
            return Ok(part.len());
        }
        self.one(opened, Some(places.start)).map(|()| 1)
    }

    /// Adds the strings at the places of the `picks` in one loop, if they are short and lie one after another.
    #[inline(always)]
    fn stretch(
        &mut self,
        opened: &mut Opened<'a>,
        picks: Picks<'_>,
        unpacker: &mut Unpacker,
    ) -> Result<bool, PageError> {
        let block = &opened.block;
        let Some(rows) = picks.stretch() else { return Ok(false) };
        let HeapExtent { extent: Range { start, .. }, is_compressed } = block.string(rows.start);
        let ends = &mut [0; STRETCH_ROWS][..rows.len()];
        block.read_ends(picks, unpacker, ends);
        let len = (ends[rows.len() - 1] as u64).wrapping_sub(start);
        if len > STRETCH_BYTES.min(self.room().unwrap_or(0) / SYMBOL_BYTES) as u64 {
            return Ok(false);
        }
        let stored = self.stored(opened, start..start.wrapping_add(len))?;
        if ends[0] < start as i64 || !ends.is_sorted() {
            return Err(opened.damage(BAD_BLOCK));
        }
        let Strings { heap, ends: out, starts } = self.strings;
        let (before, ends) = (heap.len(), ends.iter().map(|&end| (end as u64 - start) as usize));
        if is_compressed {
            starts.resize(starts.len().max(stored.len() + 1), 0);
            let symbols = self.column.symbols(opened)?;
            symbols.expand_all(stored, starts, heap).map_err(|problem| opened.damage(problem))?;
            out.extend(ends.map(|end| before + usize::from(starts[end])));
        } else {
            heap.extend_from_slice(stored);
            out.extend(ends.map(|end| before + end));
        }
        Ok(true)
    }

    /// The bytes of an `extent` of a block's heap.
    #[inline(always)]
    fn stored(&self, opened: &Opened<'a>, extent: Range<u64>) -> Result<&'a [u8], PageError> {
        if extent.start > extent.end || extent.end > opened.heap.end - opened.heap.start {
            return Err(opened.damage(BAD_BLOCK));
        }
        self.column.image.read(opened.heap.start + extent.start, extent.end - extent.start)
    }

    /// Moves the strings that have been added to the vector.
    pub fn flush(&mut self) -> Result<(), PageError> {
        let Strings { heap, ends, .. } = self.strings;
        let is_text = ends.is_empty() || self.out.extend_strings(heap, ends);
        self.strings.clear();
        if is_text { Ok(()) } else { Err(self.column.damage(Malformed("text is not UTF-8"))) }
    }
}
