//! Leaves: up to 256 rows, sorted, stored column by column.
//!
//! The parent holds a leaf's row count and each column's [`Span`], so a column stores only its
//! codes' distances from the least one, in whichever `Packing` is smallest.

use quadrille_kernel::{BLOCK_ROWS, Block, EMPTY_BLOCK, Kernel, LANES, read_bits};
use quadrille_value::Malformed;
use quadrille_value::bits::{Fields, pack, packed_len, width};

use crate::{Code, Span, as_codes};

/// The most rows in a leaf. A subtree with more is an inner node.
pub const MAX_ROWS: usize = BLOCK_ROWS;

/// How a column's distances are stored. It is the column's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Packing {
    /// Every distance, in as many bits as the greatest needs.
    Plain,
    /// Distances that never fall (Elias-Fano): the `low` bits of each, then the rest in unary.
    Ascending { low: u32 },
    /// The `entries` distinct distances, then each row's place among them.
    Palette { entries: usize },
    /// No bytes: each row's distance is its place in the leaf. Row numbers are stored so.
    Consecutive,
}

/// Bytes 1 to 32 mean [`Packing::Ascending`]; a byte above them is this plus a palette's entries.
const PALETTE_BASE: usize = 32;
const MAX_PALETTE: usize = 128;
const CONSECUTIVE: usize = 255;

impl Packing {
    #[inline(always)]
    fn from_byte(byte: u8) -> Self {
        match usize::from(byte) {
            0 => Self::Plain,
            1..=PALETTE_BASE => Self::Ascending { low: u32::from(byte) - 1 },
            CONSECUTIVE => Self::Consecutive,
            byte => Self::Palette { entries: byte - PALETTE_BASE },
        }
    }

    fn byte(self) -> u8 {
        match self {
            Self::Plain => 0,
            Self::Ascending { low } => low as u8 + 1,
            Self::Palette { entries } => (PALETTE_BASE + entries) as u8,
            Self::Consecutive => CONSECUTIVE as u8,
        }
    }

    /// The bytes in the column's two parts, given its greatest distance.
    #[inline(always)]
    fn parts(self, rows: usize, range: u32) -> [usize; 2] {
        let plain = |count| packed_len(count, width(range.into()));
        match self {
            Self::Plain => [plain(rows), 0],
            Self::Consecutive => [0, 0],
            Self::Ascending { low } => {
                [packed_len(rows, low), (rows + (range >> low) as usize).div_ceil(8)]
            }
            Self::Palette { entries } => {
                [plain(entries), packed_len(rows, width(entries as u64 - 1))]
            }
        }
    }
}

/// Appends the leaf of the rows in `columns`, which are sorted by column 0, then 1, and so on.
pub fn encode(columns: &[Vec<u32>], out: &mut Vec<u8>) {
    for codes in columns {
        encode_column(codes, out);
    }
}

fn encode_column(codes: &[u32], out: &mut Vec<u8>) {
    let (rows, span) = (codes.len(), Span::around(as_codes(codes)));
    let range = span.distance(span.max);
    let distance = |&code: &u32| u64::from(code - span.min.0);

    let mut sorted = EMPTY_BLOCK;
    let mut palette = &mut sorted[..0];
    let rival = if codes.is_sorted_by(|&a, &b| b.checked_sub(a) == Some(1)) {
        Packing::Consecutive
    } else if codes.is_sorted() {
        Packing::Ascending { low: (range / rows as u32).max(1).ilog2() }
    } else {
        sorted[..rows].copy_from_slice(codes);
        palette = distinct(&mut sorted[..rows]);
        match palette.len() {
            entries @ ..=MAX_PALETTE => Packing::Palette { entries },
            _ => Packing::Plain,
        }
    };
    let size = |packing: Packing| packing.parts(rows, range).iter().sum::<usize>();
    let packing = if size(rival) < size(Packing::Plain) { rival } else { Packing::Plain };

    out.push(packing.byte());
    match packing {
        Packing::Consecutive => {}
        Packing::Plain => pack(codes.iter().map(distance), width(range.into()), out),
        Packing::Ascending { low } => {
            pack(codes.iter().map(distance), low, out);
            let start = out.len();
            out.resize(start + packing.parts(rows, range)[1], 0);
            for (row, code) in codes.iter().enumerate() {
                let bit = row + (distance(code) >> low) as usize;
                out[start + bit / 8] |= 1 << (bit % 8);
            }
        }
        Packing::Palette { entries } => {
            pack(palette.iter().map(distance), width(range.into()), out);
            let place = |code: &u32| palette.partition_point(|entry| entry < code) as u64;
            pack(codes.iter().map(place), width(entries as u64 - 1), out);
        }
    }
}

/// Sorts `codes` and returns the front of it, with each code once.
fn distinct(codes: &mut [u32]) -> &mut [u32] {
    codes.sort_unstable();
    let mut kept = 1;
    for row in 1..codes.len() {
        codes[kept] = codes[row];
        kept += usize::from(codes[row] != codes[kept - 1]);
    }
    &mut codes[..kept]
}

/// One column of a leaf, read in place.
///
/// Whatever its bytes are, it yields codes inside its span.
#[derive(Clone, Copy, Debug)]
pub struct LeafColumn<'a> {
    packing: Packing,
    rows: usize,
    min: u32,
    range: u32,
    /// The column's bytes and all that follows, into which a vector load may harmlessly run.
    bytes: &'a [u8],
    parts: [usize; 2],
}

impl<'a> LeafColumn<'a> {
    /// Reads the column at the start of `bytes`, which must end within `limit` bytes.
    #[inline(always)]
    pub fn parse(
        bytes: &'a [u8],
        limit: usize,
        rows: usize,
        span: Span,
    ) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let packing = Packing::from_byte(fields.read()?);
        let range = span.max.0.wrapping_sub(span.min.0);
        let parts = packing.parts(rows, range);
        let column = Self { packing, rows, min: span.min.0, range, bytes: fields.0, parts };
        if column.size() > limit.min(bytes.len()) || span.is_empty() || rows > MAX_ROWS {
            return Err(Malformed("a leaf's column does not fit the leaf"));
        }
        Ok(column)
    }

    /// The bytes that the column takes.
    #[inline(always)]
    pub fn size(&self) -> usize {
        1 + self.parts[0] + self.parts[1]
    }

    /// Writes every row's code to the front of `out`. `spare` is overwritten.
    #[inline(always)]
    pub fn decode(&self, kernel: Kernel, out: &mut Block, spare: &mut Block) {
        let (rows, second) = (self.rows, &self.bytes[self.parts[0]..]);
        // Whole vectors, so that the loops below need no remainder.
        let padded = rows.next_multiple_of(LANES);
        match self.packing {
            Packing::Consecutive => {
                (0..).zip(&mut out[..padded]).for_each(|(row, code)| *code = self.code(row));
            }
            Packing::Plain => {
                kernel.unpack(self.bytes, width(self.range.into()), rows, out);
                out[..padded].iter_mut().for_each(|code| *code = self.code(*code));
            }
            Packing::Ascending { low } => {
                kernel.unpack(self.bytes, low, rows, out);
                kernel.unary(&second[..self.parts[1]], spare);
                for (code, high) in out[..padded].iter_mut().zip(&spare[..padded]) {
                    *code = self.code(high << low | *code);
                }
            }
            Packing::Palette { entries } => {
                self.decode_palette(kernel, spare);
                kernel.unpack(second, width(entries as u64 - 1), rows, out);
                out[..padded].iter_mut().for_each(|code| *code = spare[usize::from(*code as u8)]);
            }
        }
    }

    /// If it has a palette, writes the distinct codes to the front of `out`, and returns how many they are.
    #[inline(always)]
    pub fn decode_palette(&self, kernel: Kernel, out: &mut Block) -> Option<usize> {
        let Packing::Palette { entries } = self.packing else { return None };
        kernel.unpack(self.bytes, width(self.range.into()), entries, out);
        // These are all that a place can name.
        out[..entries.next_power_of_two().max(LANES)]
            .iter_mut()
            .for_each(|code| *code = self.code(*code));
        Some(entries)
    }

    /// The first row's code, if each other row has the next.
    #[inline(always)]
    pub fn first_if_consecutive(&self) -> Option<Code> {
        let counts_up =
            self.packing == Packing::Consecutive && self.rows == self.range as usize + 1;
        counts_up.then_some(Code(self.min))
    }

    /// The code of one row.
    #[inline(always)]
    pub fn get(&self, row: usize) -> u32 {
        let field =
            |bytes, index: usize, width| read_bits(bytes, index * width as usize, width) as u32;
        let second = &self.bytes[self.parts[0]..];
        self.code(match self.packing {
            Packing::Consecutive => row as u32,
            Packing::Plain => field(self.bytes, row, width(self.range.into())),
            Packing::Ascending { low } => {
                let high = select(&second[..self.parts[1]], row, 0).wrapping_sub(row) as u32;
                high << low | field(self.bytes, row, low)
            }
            Packing::Palette { entries } => {
                let place = field(second, row, width(entries as u64 - 1));
                field(self.bytes, place as usize, width(self.range.into()))
            }
        })
    }

    /// Rows that include all with this code, if they can be found without decoding the column.
    #[inline(always)]
    pub fn seek(&self, Code(code): Code) -> Option<std::ops::Range<usize>> {
        let Packing::Ascending { low } = self.packing else { return None };
        let unary = &self.bytes[self.parts[0]..][..self.parts[1]];
        let high = (code.wrapping_sub(self.min) >> low) as usize;
        // The rows whose high part is at most `high` are the set bits before that many clear ones.
        let through = |high| select(unary, high, u64::MAX).saturating_sub(high).min(self.rows);
        Some(high.checked_sub(1).map_or(0, through)..through(high))
    }

    #[inline(always)]
    fn code(&self, distance: u32) -> u32 {
        self.min + distance.min(self.range)
    }
}

/// The position of the set bit that has `rank` set bits before it, after flipping by `flip`.
/// Past the end there are clear bits, for a word or so.
#[inline(always)]
fn select(bytes: &[u8], mut rank: usize, flip: u64) -> usize {
    for position in (0..=bytes.len() * 8).step_by(64) {
        let mut word = read_bits(bytes, position, 64) ^ flip;
        if rank >= word.count_ones() as usize {
            rank -= word.count_ones() as usize;
            continue;
        }
        let mut bit = 0;
        for half in [32, 16, 8, 4, 2, 1] {
            let below = (word & ((1 << half) - 1)).count_ones() as usize;
            let skip = usize::from(rank >= below);
            (rank, word, bit) = (rank - skip * below, word >> (skip * half), bit + skip * half);
        }
        return position + bit;
    }
    usize::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_packing_has_the_documented_bytes() {
        let bytes = |codes: &[u32]| {
            let mut out = Vec::new();
            encode_column(codes, &mut out);
            out
        };
        assert_eq!(bytes(&[10, 11, 12, 13]), [255]);
        assert_eq!(bytes(&[12, 10, 13, 11]), [0, 0b01_11_00_10]);
        assert_eq!(bytes(&[0, 1, 2, 3, 4, 5, 6, 8]), [1, 0b0101_0101, 0b1001_0101]);
        assert_eq!(bytes(&[255, 0, 0, 255, 255]), [34, 0, 255, 0b11001]);
    }

    #[test]
    fn columns_give_back_their_codes_whole_and_one_by_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let spread = random.u32(..32);
            let pool: Vec<u32> =
                (0..random.usize(1..400)).map(|_| random.u32(..) >> spread).collect();
            let rows = random.usize(1..=MAX_ROWS);
            let mut codes: Vec<u32> = (0..rows).map(|_| pool[random.usize(..pool.len())]).collect();
            if random.bool() {
                codes.sort_unstable();
            }
            let mut bytes = Vec::new();
            encode_column(&codes, &mut bytes);
            let size = bytes.len();
            bytes.resize(size + random.usize(..80), 0xff);

            let column =
                LeafColumn::parse(&bytes, size, rows, Span::around(as_codes(&codes))).unwrap();
            let (mut out, mut spare) = (EMPTY_BLOCK, EMPTY_BLOCK);
            column.decode(Kernel::detect(), &mut out, &mut spare);
            assert_eq!((&out[..rows], column.size()), (&codes[..], size));
            for (row, &code) in codes.iter().enumerate() {
                assert_eq!(column.get(row), code);
                assert!(column.seek(Code(code)).is_none_or(|rows| rows.contains(&row)));
            }
        }
    }
}
