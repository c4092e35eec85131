//! Reading a carried column by row number.

use std::ops::Range;

use quadrille_format::carried::{BLOCK_ROWS, BLOCKS_PER_TABLE, Block, Entry, Frame, Text};
use quadrille_format::catalog::{Place, Record};
use quadrille_format::symbols::Symbols;
use quadrille_format::{Code, Kind, Malformed, Span, Test, Vector, outline};
use zerocopy::FromBytes;
use zerocopy::little_endian::U32;

use crate::{Damage, Image};

/// The most spans that [`CarriedColumn::spans`] gives. More would prune finer, and slow each test.
const MAX_SPANS: usize = 1024;
/// The start of a block that is asked for ahead. It holds the head of most.
const REQUESTED_BYTES: u64 = 1 << 13;

const BAD_BLOCK: Malformed = Malformed("a block does not fit its column");

/// One carried column of a relation.
#[derive(Clone, Copy)]
pub struct CarriedColumn<'a> {
    image: &'a Image,
    kind: Kind,
    blocks: u64,
    /// These offsets count from the start of the file.
    starts: u64,
    place: Place,
}

/// A block whose head has been read.
struct Opened<'a> {
    block: Block<'a>,
    heap: Range<u64>,
}

impl<'a> CarriedColumn<'a> {
    /// The column with this number in `record`, unless it is a key.
    pub(crate) fn new(image: &'a Image, record: &Record, column: usize) -> Option<Self> {
        let carried = record.carried.as_ref()?;
        let Place { blocks, directory } = (*carried.places.get(column)?)?;
        // Past the end of the file, any offset is as wrong as another; and sums cannot overflow.
        let at = |offset: u64| record.offset.saturating_add(offset).min(image.size());
        let place = Place { blocks: at(blocks), directory: at(directory) };
        let (kind, starts) = (record.kind(column), at(carried.starts));
        Some(Self { image, kind, blocks: carried.blocks, starts, place })
    }

    /// The type of its values.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Appends the values of `rows` to `out`, which has the column's kind, and returns how many.
    /// That is all, unless strings make `out` larger than `most_bytes`; but it is at least one.
    pub fn read(
        &self,
        rows: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, Damage> {
        let (mut rest, mut text) = (rows, Vec::new());
        while let Some(&first) = rest.first() {
            let (number, held) = self.block_of(first)?;
            let count = rest.iter().take_while(|row| held.contains(&row.0)).count();
            let places = rest[..count].iter().map(|row| (row.0 - held.start) as usize);
            let opened = self.open(number, held.len())?;
            if self.kind.is_string() {
                let mut symbols = None;
                for (done, place) in (rows.len() - rest.len() + 1..).zip(places) {
                    self.read_string((number, &opened), place, (&mut symbols, &mut text), out)?;
                    if out.bytes() > most_bytes {
                        return Ok(done);
                    }
                }
            } else {
                opened.block.read_words(places, out);
            }
            rest = &rest[count..];
        }
        Ok(rows.len())
    }

    /// Has the system start reading the blocks of `rows`, unless the first has been read before.
    pub fn request(&self, rows: &[Code]) -> Result<(), Damage> {
        let mut held = 0..0;
        for (place, &row) in rows.iter().enumerate() {
            if !held.contains(&row.0) {
                let number;
                (number, held) = self.block_of(row)?;
                let Range { start, end } = self.extent(number)?;
                if place == 0 && !self.image.is_cold(start) {
                    break;
                }
                self.image.request(start..end.min(start + REQUESTED_BYTES));
            }
        }
        Ok(())
    }

    /// Spans that hold each row in `within` whose value passes `test`. Only the directory is read.
    pub fn spans(&self, test: &Test, within: Span) -> Result<Vec<Span>, Damage> {
        let mut spans = Vec::<Span>::new();
        for number in self.block_of(within.min)?.0..=self.block_of(within.max)?.0 {
            let Entry { least, greatest, .. } = self.entry(number)?;
            if !test.may_pass(least.get(), greatest.get()) {
                continue;
            }
            let rows = self.rows_of(number)?;
            let (own, is_full) =
                (Span { min: Code(rows.start), max: Code(rows.end - 1) }, spans.len() == MAX_SPANS);
            match spans.last_mut() {
                Some(last) if is_full || last.max.0 + 1 == rows.start => *last = last.hull(own),
                _ => spans.push(own),
            }
        }
        Ok(spans)
    }

    /// Reads every value, and checks that the blocks hold this many `rows` and keep their bounds.
    pub(crate) fn verify(&self, rows: u64) -> Result<(), Damage> {
        let (mut next, mut values) = (0, Vector::new(self.kind));
        for number in 0..self.blocks {
            let held = self.rows_of(number)?;
            let all: Vec<Code> = held.clone().map(Code).collect();
            let (mut rest, mut bounds) = (&all[..], (i64::MAX, i64::MIN));
            while !rest.is_empty() {
                values.clear();
                rest = &rest[self.read(rest, 1 << 20, &mut values)?..];
                let (least, greatest) = outline::bounds(&values);
                bounds = (bounds.0.min(least), bounds.1.max(greatest));
                if !values.has_valid_words() {
                    return Err(self.damage(Malformed("a value is not of its column's type")));
                }
            }
            let entry = self.entry(number)?;
            if held.start != next || bounds != (entry.least.get(), entry.greatest.get()) {
                return Err(self.damage(Malformed("a block's rows or bounds are not those listed")));
            }
            next = held.end;
        }
        if u64::from(next) == rows { Ok(()) } else { Err(self.damage(BAD_BLOCK)) }
    }

    fn damage(&self, problem: Malformed) -> Damage {
        Damage::at(self.place.directory, problem)
    }

    /// The item of a fixed size at `offset`.
    #[inline]
    fn item<T: FromBytes>(&self, offset: u64) -> Result<T, Damage> {
        let bytes = self.image.read(offset, size_of::<T>() as u64)?;
        T::read_from_bytes(bytes).map_err(|_| self.damage(BAD_BLOCK))
    }

    #[inline]
    fn entry(&self, number: u64) -> Result<Entry, Damage> {
        self.item(self.place.directory + number * size_of::<Entry>() as u64)
    }

    /// The rows in a block.
    #[inline]
    fn rows_of(&self, number: u64) -> Result<Range<u32>, Damage> {
        let [start, end] = self.item::<[U32; 2]>(self.starts + 4 * number)?.map(U32::get);
        let is_sound = (1..=BLOCK_ROWS).contains(&(start..end).len());
        if is_sound { Ok(start..end) } else { Err(Damage::at(self.starts, BAD_BLOCK)) }
    }

    /// The number of the block that holds `row`, and its rows.
    #[inline]
    fn block_of(&self, Code(row): Code) -> Result<(u64, Range<u32>), Damage> {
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
        Err(Damage::at(self.starts, Malformed("a row number is in no block")))
    }

    /// The bytes of a block.
    #[inline]
    fn extent(&self, number: u64) -> Result<Range<u64>, Damage> {
        let end = |number| Ok(self.place.blocks.saturating_add(self.entry(number)?.end.get()));
        let extent = number.checked_sub(1).map_or(Ok(self.place.blocks), end)?..end(number)?;
        let is_sound = !extent.is_empty() && extent.end <= self.place.directory;
        if is_sound { Ok(extent) } else { Err(self.damage(BAD_BLOCK)) }
    }

    #[inline]
    fn open(&self, number: u64, rows: usize) -> Result<Opened<'a>, Damage> {
        let Range { mut start, end } = self.extent(number)?;
        if self.kind.is_string() && number.is_multiple_of(BLOCKS_PER_TABLE) {
            start += Symbols::size(self.item(start)?) as u64;
        }
        let blame = |problem| Damage::at(start.min(end), problem);
        let len = end.saturating_sub(start);
        let first = self.image.read(start, len.min(Frame::MAX_BYTES as u64))?;
        let Frame { head } = Frame::parse(first).map_err(blame)?;
        if head.end as u64 > len {
            return Err(blame(BAD_BLOCK));
        }
        let bytes = &self.image.read(start, head.end as u64)?[head.start..];
        let block = Block::parse(bytes, rows, self.kind).map_err(blame)?;
        Ok(Opened { block, heap: start + head.end as u64..end })
    }

    /// Appends one string of a block to `out`. The block's symbols are read if they are needed
    /// and not yet known. `text` is scratch.
    #[inline]
    fn read_string(
        &self,
        (number, Opened { block, heap }): (u64, &Opened<'a>),
        place: usize,
        (symbols, text): (&mut Option<Symbols<'a>>, &mut Vec<u8>),
        out: &mut Vector,
    ) -> Result<(), Damage> {
        let Some(Text { extent, is_compressed }) = block.string(place) else {
            out.push_null();
            return Ok(());
        };
        let blame = |problem| Damage::at(heap.start, problem);
        if extent.start > extent.end || extent.end > heap.end - heap.start {
            return Err(blame(BAD_BLOCK));
        }
        let mut string = self.image.read(heap.start + extent.start, extent.end - extent.start)?;
        if is_compressed {
            let symbols = match symbols {
                Some(known) => known,
                None => {
                    let table = self.extent(number - number % BLOCKS_PER_TABLE)?.start;
                    symbols.insert(self.image.read_symbols(table)?)
                }
            };
            text.clear();
            symbols.expand(string, usize::MAX, text).map_err(blame)?;
            string = text;
        }
        if out.push_string(string) { Ok(()) } else { Err(blame(Malformed("text is not UTF-8"))) }
    }
}
