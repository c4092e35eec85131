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

/// The most bytes in an entry of a palette that is kept decoded.
const SHORT_BYTES: usize = 32;

/// Strings that have been decoded. They are checked to be UTF-8 all at once.
#[derive(Default)]
struct Strings {
    heap: Vec<u8>,
    ends: Vec<usize>,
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
        let (mut rest, mut strings) = (rows, Strings::default());
        out.reserve(rows.len());
        while let Some(&first) = rest.first() {
            let (number, held) = self.block_of(first)?;
            let count = rest.iter().take_while(|row| held.contains(&row.0)).count();
            let places = rest[..count].iter().map(|row| (row.0 - held.start) as usize);
            let opened = self.open(number, held.len())?;
            if self.kind.is_string() {
                let done =
                    self.read_strings((number, &opened), places, (&mut strings, most_bytes), out)?;
                if done < count || out.bytes() + strings.heap.len() > most_bytes {
                    rest = &rest[done..];
                    break;
                }
            } else {
                opened.block.read_words(places, out);
            }
            rest = &rest[count..];
        }
        self.flush(&mut strings, out).map(|()| rows.len() - rest.len())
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

    /// Adds the strings of some rows of a block to `strings`, until those and `out` have `most_bytes`.
    /// Returns how many rows that is.
    #[inline]
    fn read_strings(
        &self,
        own @ (_, Opened { block, .. }): (u64, &Opened<'a>),
        rows: impl ExactSizeIterator<Item = usize>,
        (strings, most_bytes): (&mut Strings, usize),
        out: &mut Vector,
    ) -> Result<usize, Damage> {
        let (mut symbols, mut palette, mut done) = (None, Vec::new(), 0);
        // Where rows share entries, each is decoded once. A short one is then copied as one word.
        palette.resize(block.entries().filter(|&entries| entries < rows.len()).unwrap_or(0), None);
        for row in rows {
            let (place, start) = (block.place(row), strings.heap.len());
            match (place, place.and_then(|own| palette.get_mut(own))) {
                (None, _) => self.flush(strings, out).map(|()| out.push_null())?,
                (_, Some(Some((padded, len)))) => {
                    strings.heap.extend_from_slice(padded as &[u8; SHORT_BYTES]);
                    strings.heap.truncate(start + *len);
                }
                (Some(place), entry) => {
                    self.decode(own, place, &mut symbols, &mut strings.heap)?;
                    if let Some((entry, string)) = entry
                        .zip(Some(&strings.heap[start..]).filter(|own| own.len() <= SHORT_BYTES))
                    {
                        entry.insert(([0; SHORT_BYTES], string.len())).0[..string.len()]
                            .copy_from_slice(string);
                    }
                }
            }
            strings.ends.extend(place.map(|_| strings.heap.len()));
            done += 1;
            if out.heap().len() + strings.heap.len() > most_bytes {
                break;
            }
        }
        Ok(done)
    }

    /// Appends the string that has this `place` in a block. The block's `symbols` are read if they
    /// are needed and not yet known.
    #[inline(always)]
    fn decode(
        &self,
        (number, Opened { block, heap }): (u64, &Opened<'a>),
        place: usize,
        symbols: &mut Option<Symbols<'a>>,
        out: &mut Vec<u8>,
    ) -> Result<(), Damage> {
        let (Text { extent, is_compressed }, blame) =
            (block.string(place), |problem| Damage::at(heap.start, problem));
        if extent.start > extent.end || extent.end > heap.end - heap.start {
            return Err(blame(BAD_BLOCK));
        }
        let string = self.image.read(heap.start + extent.start, extent.end - extent.start)?;
        if !is_compressed {
            out.extend_from_slice(string);
            return Ok(());
        }
        let symbols = match symbols {
            Some(known) => known,
            None => symbols.insert(
                self.image.read_symbols(self.extent(number - number % BLOCKS_PER_TABLE)?.start)?,
            ),
        };
        symbols.expand(string, usize::MAX, out).map_err(blame)
    }

    /// Moves `strings` to `out`.
    fn flush(&self, Strings { heap, ends }: &mut Strings, out: &mut Vector) -> Result<(), Damage> {
        if !ends.is_empty() && !out.extend_strings(heap, ends) {
            return Err(self.damage(Malformed("text is not UTF-8")));
        }
        heap.clear();
        ends.clear();
        Ok(())
    }
}
