//! Where the blocks of a carried column lie, and what their bounds say.

use std::cmp::Ordering;
use std::ops::Range;

use quadrille_format::carried::{
    BLOCK_ROWS, BLOCKS_PER_TABLE, BlockEntry, BlockSections, CarriedBlock,
};
use quadrille_format::catalog::{Carried, CarriedPlace, RelationEntry};
use quadrille_format::page::PAGE_SIZE;
use quadrille_format::symbols::Symbols;
use quadrille_format::{Code, Span};
use quadrille_value::{Kind, Malformed, Type};
use zerocopy::FromBytes;
use zerocopy::little_endian::U32;

use crate::{Image, PageError};

/// The most spans that [`CarriedColumn::spans`] gives. More would prune finer, and slow each test.
const MAX_SPANS: usize = 1024;
/// The start of a block that is asked for ahead. It holds the head of most.
const REQUESTED_BYTES: u64 = 1 << 13;
/// The same in a remote file, where it should hold the strings too, since those would take another
/// round trip.
const FETCHED_BYTES: u64 = 1 << 16;
/// A scan of a remote column asks for the directory of this many blocks ahead.
const ENTRIES_AHEAD: u64 = 1 << 12;

/// The blocks that are looked at to tell whether a column has palettes.
const SAMPLED_BLOCKS: u64 = 3;

pub(super) const BAD_BLOCK: Malformed = Malformed("a block does not fit its column");

/// One carried column of a relation.
#[derive(Clone, Copy)]
pub struct CarriedColumn<'a> {
    pub(super) image: &'a Image,
    kind: Kind,
    pub(super) blocks: u64,
    /// These offsets count from the start of the file.
    starts: u64,
    place: CarriedPlace,
}

/// A block whose head has been read.
pub(super) struct Opened<'a> {
    pub rows: Range<u32>,
    pub block: CarriedBlock<'a>,
    pub heap: Range<u64>,
    number: u64,
    symbols: Option<Symbols<'a>>,
}

impl Opened<'_> {
    /// The place of one of its rows.
    #[inline(always)]
    pub fn place_of(&self, row: Code) -> usize {
        (row.0 - self.rows.start) as usize
    }

    pub fn damage(&self, problem: Malformed) -> PageError {
        PageError::at(self.heap.start, problem)
    }
}

impl<'a> CarriedColumn<'a> {
    /// The column with this number among some that `record` has `carried`, if it is one of them.
    pub(crate) fn new(
        image: &'a Image,
        record: &RelationEntry,
        carried: &Carried,
        column: usize,
    ) -> Option<Self> {
        let CarriedPlace { blocks, directory, is_coded } = (*carried.places.get(column)?)?;
        // Past the end of the file, any offset is as wrong as another; and sums cannot overflow.
        let at = |offset: u64| record.offset.saturating_add(offset).min(image.size());
        let place = CarriedPlace { blocks: at(blocks), directory: at(directory), is_coded };
        let kind = if is_coded { Type::Int.into() } else { record.kind(column) };
        let starts = at(carried.starts);
        Some(Self { image, kind, blocks: carried.blocks, starts, place })
    }

    /// Whether it holds the codes of its values.
    pub fn is_coded(&self) -> bool {
        self.place.is_coded
    }

    /// The type of what it holds. Codes are integers.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether its rows seem to share few values, going by a few blocks.
    pub fn has_palettes(&self) -> Result<bool, PageError> {
        // It is only a hint, and not worth the round trips.
        if self.image.is_remote() {
            return Ok(true);
        }
        for step in 0..SAMPLED_BLOCKS.min(self.blocks) {
            let first = self.rows_of(step * self.blocks / SAMPLED_BLOCKS)?.start;
            if self.open(Code(first))?.block.entries().is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// For each block that has a value, the abbreviation of that which lies furthest this `way`.
    pub fn extremes(&self, way: Ordering) -> Result<Vec<i64>, PageError> {
        self.request_entries(0..self.blocks);
        let mut extremes = Vec::new();
        for number in 0..self.blocks {
            let (least, greatest) = self.bounds(number)?;
            extremes.extend((least <= greatest).then_some(if way.is_lt() {
                least
            } else {
                greatest
            }));
        }
        Ok(extremes)
    }

    /// Has a remote file start on what says where the blocks of `rows` lie. This does not wait, so
    /// it can be done for several columns in one round trip.
    #[inline]
    pub fn request_directory(&self, rows: &[Code]) {
        if self.image.is_remote() {
            // Where blocks are not full this is too early, and the rest is fetched when it is missed.
            let numbers = rows.iter().map(|row| u64::from(row.0) / BLOCK_ROWS as u64);
            let mut last = None;
            for number in numbers.filter(|&number| last.replace(number) != Some(number)) {
                self.request_entries(number - number % BLOCKS_PER_TABLE..number + 1);
            }
        }
    }

    /// Asks a remote file for the places, the bounds and the rows of some blocks.
    fn request_entries(&self, numbers: Range<u64>) {
        let (first, end) = (numbers.start.saturating_sub(1), numbers.end.min(self.blocks));
        let entry = |number| self.place.directory + number * size_of::<BlockEntry>() as u64;
        let rows = |number| self.starts + 4 * number;
        for bytes in [entry(first)..entry(end), rows(first)..rows(end + 1)] {
            let mut pages = bytes.clone().step_by(PAGE_SIZE).chain(bytes.clone().next_back());
            if self.image.is_remote() && pages.any(|offset| self.image.is_cold(offset)) {
                self.image.request(bytes);
            }
        }
    }

    /// Asks a remote file for the blocks of `rows`.
    #[cold]
    pub(super) fn fetch(&self, rows: &[Code]) -> Result<(), PageError> {
        self.request_directory(rows);
        let mut held = 0..0;
        for &row in rows {
            if !held.contains(&row.0) {
                let number;
                (number, held) = self.block_of(row)?;
                self.fetch_block(number)?;
            }
        }
        Ok(())
    }

    /// Asks a remote file for a block and its symbols, and for those after it if this is a scan.
    #[cold]
    fn fetch_block(&self, number: u64) -> Result<(), PageError> {
        let Range { start, end } = self.extent(number)?;
        let last = end.min(start + FETCHED_BYTES) - 1;
        if self.image.is_touched(start) && !self.image.is_cold(last) {
            return Ok(());
        }
        if self.image.read_ahead(start, self.place.directory) {
            self.request_entries(number..number + ENTRIES_AHEAD);
        }
        self.image.request(start..last + 1);
        if self.kind.is_string() {
            let table = self.extent(number - number % BLOCKS_PER_TABLE)?.start;
            self.image.request(table..table + Symbols::size(u8::MAX) as u64);
        }
        Ok(())
    }

    /// Starts reading the blocks of `rows`. Returns false, and does nothing, if the file is local and the first of
    /// them has been read before.
    pub fn request(&self, rows: &[Code]) -> Result<bool, PageError> {
        if self.image.is_remote() {
            return self.fetch(rows).map(|()| true);
        }
        let mut held = 0..0;
        for (place, &row) in rows.iter().enumerate() {
            if !held.contains(&row.0) {
                let number;
                (number, held) = self.block_of(row)?;
                let Range { start, end } = self.extent(number)?;
                if place == 0 && !self.image.is_cold(start) {
                    return Ok(false);
                }
                self.image.request(start..end.min(start + REQUESTED_BYTES));
            }
        }
        Ok(true)
    }

    /// Spans that hold the rows in `within` of each block that `may_pass` with its least and its
    /// greatest abbreviation. Only the directory is read.
    pub fn spans(
        &self,
        may_pass: &dyn Fn(i64, i64) -> bool,
        within: Span,
    ) -> Result<Vec<Span>, PageError> {
        let [first, last] =
            [within.min, within.max].map(|row| u64::from(row.0) / BLOCK_ROWS as u64);
        self.request_entries(first..last + 1);
        let mut spans = Vec::<Span>::new();
        for number in self.block_of(within.min)?.0..=self.block_of(within.max)?.0 {
            let (least, greatest) = self.bounds(number)?;
            if !may_pass(least, greatest) {
                continue;
            }
            let rows = self.rows_of(number)?;
            let (held, is_full) =
                (Span { min: Code(rows.start), max: Code(rows.end - 1) }, spans.len() == MAX_SPANS);
            match spans.last_mut() {
                Some(last) if is_full || last.max.0 + 1 == rows.start => *last = last.hull(held),
                _ => spans.push(held),
            }
        }
        Ok(spans)
    }

    /// The least and the greatest abbreviation in a block.
    #[inline]
    pub(super) fn bounds(&self, number: u64) -> Result<(i64, i64), PageError> {
        self.entry(number).map(|entry| (entry.least.get(), entry.greatest.get()))
    }

    pub(super) fn damage(&self, problem: Malformed) -> PageError {
        PageError::at(self.place.directory, problem)
    }

    /// The item of a fixed size at `offset`.
    #[inline(always)]
    fn item<T: FromBytes>(&self, offset: u64) -> Result<T, PageError> {
        let bytes = self.image.read(offset, size_of::<T>() as u64)?;
        T::read_from_bytes(bytes).map_err(|_| self.damage(BAD_BLOCK))
    }

    #[inline(always)]
    fn entry(&self, number: u64) -> Result<BlockEntry, PageError> {
        self.item(self.place.directory + number * size_of::<BlockEntry>() as u64)
    }

    /// The rows in a block.
    #[inline(always)]
    pub(super) fn rows_of(&self, number: u64) -> Result<Range<u32>, PageError> {
        let [start, end] = self.item::<[U32; 2]>(self.starts + 4 * number)?.map(U32::get);
        let is_sound = (1..=BLOCK_ROWS).contains(&(start..end).len());
        if is_sound { Ok(start..end) } else { Err(PageError::at(self.starts, BAD_BLOCK)) }
    }

    /// The number of the block that holds `row`, and its rows.
    #[inline]
    fn block_of(&self, Code(row): Code) -> Result<(u64, Range<u32>), PageError> {
        // If all blocks are full, the first guess is right.
        let (mut low, mut high) = (u64::from(row) / BLOCK_ROWS as u64, self.blocks);
        let mut guess = low;
        while low < high {
            match self.rows_of(guess)? {
                rows if rows.contains(&row) => return Ok((guess, rows)),
                rows if row < rows.start => high = guess,
                _ => low = guess + 1,
            }
            guess = low.midpoint(high);
        }
        Err(PageError::at(self.starts, Malformed("a row number is in no block")))
    }

    /// The bytes of a block.
    #[inline]
    fn extent(&self, number: u64) -> Result<Range<u64>, PageError> {
        let end = |number| Ok(self.place.blocks.saturating_add(self.entry(number)?.end.get()));
        let extent = number.checked_sub(1).map_or(Ok(self.place.blocks), end)?..end(number)?;
        let is_sound = !extent.is_empty() && extent.end <= self.place.directory;
        if is_sound { Ok(extent) } else { Err(self.damage(BAD_BLOCK)) }
    }

    /// Reads the head of the block that holds `row`.
    #[inline]
    pub(super) fn open(&self, row: Code) -> Result<Opened<'a>, PageError> {
        let (number, rows) = self.block_of(row)?;
        let Range { mut start, end } = self.extent(number)?;
        if self.kind.is_string() && number.is_multiple_of(BLOCKS_PER_TABLE) {
            start += Symbols::size(self.item(start)?) as u64;
        }
        let blame = |problem| PageError::at(start.min(end), problem);
        let len = end.saturating_sub(start);
        let first = self.image.read(start, len.min(BlockSections::MAX_BYTES as u64))?;
        let BlockSections { head } = BlockSections::parse(first).map_err(blame)?;
        if head.end as u64 > len {
            return Err(blame(BAD_BLOCK));
        }
        let bytes = &self.image.read_from(start, head.end as u64)?[head.start..];
        let block =
            CarriedBlock::parse((bytes, head.len()), rows.len(), self.kind).map_err(blame)?;
        Ok(Opened { rows, block, heap: start + head.end as u64..end, number, symbols: None })
    }

    /// The symbols that the strings of a block are compressed with.
    #[inline(always)]
    pub(super) fn symbols(&self, opened: &mut Opened<'a>) -> Result<Symbols<'a>, PageError> {
        if let Some(known) = opened.symbols {
            return Ok(known);
        }
        let table = self.extent(opened.number - opened.number % BLOCKS_PER_TABLE)?.start;
        Ok(*opened.symbols.insert(self.image.read_symbols(table)?))
    }
}
