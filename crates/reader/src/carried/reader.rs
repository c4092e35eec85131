//! The values of a carried column, for batches of row numbers.

use std::thread::LocalKey;

use quadrille_format::Code;
use quadrille_format::carried::{Picks, Unpacker};
use quadrille_kernel::Kernel;
use quadrille_value::{Malformed, Vector, zone_map};

use super::blocks::{Blocks, Kept};
use super::column::{BAD_BLOCK, CarriedColumn};
use super::strings::{Decoder, Strings};
use crate::PageError;
use crate::recycled::{Buffer, Recycled, Spares};

/// A palette is translated once its block has been asked for a row for every so many entries.
const ENTRIES_PER_ROW: usize = 2;

/// Appends a number for each of some values.
type Numbering<'n, E> = dyn FnMut(&Vector, &mut Vec<u32>) -> Result<(), E> + 'n;

/// Reads one carried column on one thread. Neighbouring rows are unpacked together.
pub struct ColumnReader<'a> {
    kernel: Kernel,
    blocks: Blocks<'a>,
    /// The bytes for the numbers of all palettes that are kept.
    room: usize,
}

/// What one call of a reader works in.
#[derive(Default)]
struct ReadBuffers {
    unpacker: Unpacker,
    strings: Strings,
}

thread_local!(static SCRATCH: Spares<ReadBuffers> = const { Spares::new(Vec::new()) });

impl ReadBuffers {
    fn new(kernel: Kernel) -> Recycled<Self> {
        let mut scratch = Recycled::<Self>::default();
        scratch.unpacker.kernel = kernel;
        scratch.strings.clear();
        scratch
    }
}

impl Buffer for ReadBuffers {
    const SPARES: &LocalKey<Spares<Self>> = &SCRATCH;

    fn capacity(&self) -> usize {
        self.unpacker.capacity() + self.strings.capacity()
    }
}

impl<'a> ColumnReader<'a> {
    /// A reader that may keep about this many bytes of `room` for the blocks that it has opened.
    pub fn new(column: CarriedColumn<'a>, kernel: Kernel, room: usize) -> Self {
        Self { kernel, blocks: Blocks::new(column, room / 2), room: room / 2 }
    }

    /// The column that it reads.
    pub fn column(&self) -> CarriedColumn<'a> {
        self.blocks.column
    }

    /// Appends the values of `rows` to `out`, which has the column's kind, and returns how many.
    /// That is all, unless strings make `out` larger than `most_bytes`; but it is at least one.
    pub fn read(
        &mut self,
        rows: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, PageError> {
        out.reserve(rows.len());
        if self.column().image.is_remote() {
            self.column().fetch(rows)?;
        }
        if self.column().kind().is_string() {
            return self.read_strings(rows, most_bytes, out);
        }
        self.kernel.tuned(
            #[inline(always)]
            || {
                let (mut done, mut scratch) = (0, None);
                while let Some(&row) = rows.get(done) {
                    let opened = &self.blocks.of(row)?.opened;
                    if let Some(picks) = Picks::leading(&rows[done..], &opened.rows) {
                        opened.block.read_words(
                            picks,
                            &mut scratch
                                .get_or_insert_with(|| ReadBuffers::new(self.kernel))
                                .unpacker,
                            out,
                        );
                        done += picks.count();
                    } else {
                        opened.block.read_word(opened.place_of(row), out);
                        done += 1;
                    }
                }
                Ok(done)
            },
        )
    }

    /// The codes that some `rows` have in a column that [is coded](CarriedColumn::is_coded).
    pub fn read_codes(&mut self, rows: &[Code]) -> Result<Vec<Code>, PageError> {
        let mut words = Vector::new(self.column().kind());
        self.read(rows, 0, &mut words)?;
        let words = words.narrow_words().ok_or_else(|| self.column().damage(BAD_BLOCK))?;
        Ok(words.iter().map(|&word| Code(word as u32)).collect())
    }

    fn read_strings(
        &mut self,
        rows: &[Code],
        most_bytes: usize,
        out: &mut Vector,
    ) -> Result<usize, PageError> {
        let kernel = self.kernel;
        let (Self { blocks, .. }, ReadBuffers { unpacker, strings }) =
            (&mut *self, &mut *ReadBuffers::new(kernel));
        let mut decoder = Decoder { column: blocks.column, strings, out, most_bytes };
        let done = kernel.tuned(
            #[inline(always)]
            || {
                let (mut done, mut warmed) = (0, 0);
                while let Some(&row) =
                    rows.get(done).filter(|_| done == 0 || decoder.room().is_some())
                {
                    if done >= warmed {
                        warmed = done + blocks.warm(&rows[done..])?;
                    }
                    let opened = &mut blocks.of(row)?.opened;
                    done += match Picks::leading(&rows[done..], &opened.rows) {
                        Some(picks) => {
                            decoder.many(opened, &rows[done..][..picks.count()], unpacker)?
                        }
                        None => decoder
                            .one(opened, opened.block.place(opened.place_of(row)))
                            .map(|()| 1)?,
                    };
                }
                Ok(done)
            },
        );
        decoder.flush().and(done)
    }

    /// A number for the string of each of `rows`: that which `number` appends for it, when it is
    /// given some strings of about `most_bytes` at most.
    ///
    /// The entries of a palette are numbered once for all the rows that share them, even in later
    /// calls, so `number` must always mean the same. It may be given an entry that no row here has.
    pub fn translate<E: From<PageError>>(
        &mut self,
        rows: &[Code],
        most_bytes: usize,
        number: &mut Numbering<'_, E>,
    ) -> Result<Vec<u32>, E> {
        let (mut numbers, mut others) = (vec![0; rows.len()], Vec::new());
        let mut scratch = ReadBuffers::new(self.kernel);
        self.kernel.tuned(
            #[inline(always)]
            || -> Result<(), E> {
                let mut done = 0;
                while let Some(&row) = rows.get(done) {
                    let mut kept = self.blocks.of(row)?;
                    let picks = Picks::leading(&rows[done..], &kept.opened.rows);
                    let part = done..done + picks.map_or(1, |picks| picks.count());
                    done = part.end;
                    if kept.numbers.is_empty() {
                        kept.asked += part.len();
                        kept = self.number_palette(row, most_bytes, &mut scratch, number)?;
                    }
                    let Kept { opened, numbers: known, .. } = kept;
                    let Some(null) = known.len().checked_sub(1) else {
                        others.extend(part);
                        continue;
                    };
                    if let Some(picks) = picks {
                        for (number, &place) in numbers[part]
                            .iter_mut()
                            .zip(opened.block.places(picks, &mut scratch.unpacker))
                        {
                            *number = known[null.min(place as usize)];
                        }
                    } else {
                        let place = opened.block.place(opened.place_of(row));
                        numbers[part.start] = known[place.map_or(null, |place| place.min(null))];
                    }
                }
                Ok(())
            },
        )?;
        drop(scratch);
        let left: Vec<Code> = others.iter().map(|&place| rows[place]).collect();
        let (mut values, mut found) =
            (Vector::new(self.column().kind()), Vec::with_capacity(left.len()));
        while found.len() < left.len() {
            values.clear();
            self.read(&left[found.len()..], most_bytes, &mut values)?;
            number(&values, &mut found)?;
        }
        others.into_iter().zip(found).for_each(|(place, number)| numbers[place] = number);
        Ok(numbers)
    }

    /// The block of `row`, with its palette numbered if it has one, and that has become worthwhile.
    #[inline(never)]
    fn number_palette<E: From<PageError>>(
        &mut self,
        row: Code,
        most_bytes: usize,
        ReadBuffers { unpacker, strings }: &mut ReadBuffers,
        number: &mut Numbering<'_, E>,
    ) -> Result<&mut Kept<'a>, E> {
        let (column, most_entries) =
            (self.column(), self.room / size_of::<u32>() / self.blocks.capacity());
        let kept = self.blocks.of(row)?;
        let entries = kept.opened.block.entries();
        let entries =
            entries.filter(|&count| count <= most_entries.min(ENTRIES_PER_ROW * kept.asked));
        let (mut values, mut place) = (Vector::new(column.kind()), 0);
        while let Some(entries) = entries.filter(|&count| place <= count) {
            values.clear();
            let mut decoder = Decoder { column, strings, out: &mut values, most_bytes };
            while place <= entries && decoder.room().is_some() {
                if place < entries {
                    place += decoder.entries(&mut kept.opened, place..entries, unpacker)?;
                } else {
                    // Without nulls the last number is never used, and a null would slow the numbering.
                    let last = (!kept.opened.block.has_nulls()).then_some(0);
                    decoder.one(&mut kept.opened, last)?;
                    place += 1;
                }
            }
            decoder.flush()?;
            number(&values, &mut kept.numbers).inspect_err(|_| kept.numbers.clear())?;
        }
        Ok(kept)
    }

    /// Reads every value, and checks that the blocks hold this many `rows` and keep their bounds.
    pub(crate) fn verify(&mut self, rows: u64) -> Result<(), PageError> {
        let column = self.column();
        let (mut next, mut values) = (0, Vector::new(column.kind()));
        for number in 0..column.blocks {
            let held = column.rows_of(number)?;
            let all: Vec<Code> = held.clone().map(Code).collect();
            let (mut rest, mut bounds) = (&all[..], (i64::MAX, i64::MIN));
            while !rest.is_empty() {
                values.clear();
                rest = &rest[self.read(rest, 1 << 20, &mut values)?..];
                let (least, greatest) = zone_map::bounds(&values);
                bounds = (bounds.0.min(least), bounds.1.max(greatest));
                if !values.has_valid_words() {
                    return Err(column.damage(Malformed("a value is not of its column's type")));
                }
            }
            if held.start != next || bounds != column.bounds(number)? {
                return Err(
                    column.damage(Malformed("a block's rows or bounds are not those listed"))
                );
            }
            next = held.end;
        }
        if u64::from(next) == rows { Ok(()) } else { Err(column.damage(BAD_BLOCK)) }
    }
}
