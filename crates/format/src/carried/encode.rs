//! Writing a block in the smallest of its encodings.

use std::borrow::Cow;

use quadrille_value::bits::{pack, put_varint};
use quadrille_value::decimal::{FLOAT_POWERS, SPARSE_FLOATS};
use quadrille_value::value::word_to_float;
use quadrille_value::{Vector, hash};

use super::decode::{ALL_NULL, COMPRESSED, PALETTE, SCALED, SOME_NULL, WIDE};
use super::packed;
use crate::symbols::Compressor;

/// Words of at most this many bits are not worth looking for a palette.
const FEW_BITS: u32 = 4;
/// A palette of words has at most this share of the rows as entries, and one of strings twice that.
/// A larger one would seldom be smaller, and take longer to give up on.
const PALETTE_SHARE: usize = 4;
/// Less text than this is not compressed, since it could save less than the trouble is worth.
const MIN_COMPRESSED_BYTES: usize = 128;

/// One way to write a block's values.
#[derive(Default)]
struct BlockBody {
    flags: u8,
    head: Vec<u8>,
    heap: Vec<u8>,
}

/// Appends the block of `vector`, which has at least one row. `compressor` is asked for at most
/// once, and gives one for the symbol table that applies, unless that is empty.
pub fn encode(vector: &Vector, compressor: impl FnOnce() -> Option<Compressor>, out: &mut Vec<u8>) {
    let rows = 0..vector.len();
    let mut nulls = Vec::new();
    let mut body = match rows.clone().find(|&row| !vector.is_null(row)) {
        None => BlockBody { flags: ALL_NULL, ..BlockBody::default() },
        Some(_) if vector.kind().is_string() => of_strings(vector, compressor),
        Some(first) => of_words(&without_nulls(vector, first)),
    };
    if vector.has_nulls() && body.flags != ALL_NULL {
        body.flags |= SOME_NULL;
        pack(rows.map(|row| vector.is_null(row).into()), 1, &mut nulls);
    }
    put_varint((1 + nulls.len() + body.head.len()) as u64, out);
    out.push(body.flags);
    [nulls, body.head, body.heap].iter().for_each(|part| out.extend_from_slice(part));
}

/// `vector` with a neighbour's word in place of each null. The `first` row that has one is given.
fn without_nulls(vector: &Vector, first: usize) -> Cow<'_, Vector> {
    if !vector.has_nulls() {
        return Cow::Borrowed(vector);
    }
    let (mut filled, mut last) = (Vector::new(vector.kind()), first);
    for row in 0..vector.len() {
        last = if vector.is_null(row) { last } else { row };
        filled.push_word(vector.word(last));
    }
    Cow::Owned(filled)
}

/// The first row of each distinct value, and each row's place among those.
struct Palette {
    entries: Vec<usize>,
    places: Vec<i64>,
}

impl Palette {
    /// The palette of the values of this many rows, unless it has more than `most` entries.
    fn find<T: PartialEq>(
        rows: usize,
        most: usize,
        value: impl Fn(usize) -> T,
        hash: impl Fn(&T) -> u64,
    ) -> Option<Self> {
        const EMPTY: u16 = u16::MAX;
        let mut slots = vec![EMPTY; (4 * most).next_power_of_two().max(2)];
        let (mut entries, mut places) = (Vec::new(), Vec::with_capacity(rows));
        for row in 0..rows {
            let wanted = value(row);
            let mut slot = (hash(&wanted) >> (64 - slots.len().ilog2())) as usize;
            while slots[slot] != EMPTY && value(entries[usize::from(slots[slot])]) != wanted {
                slot = (slot + 1) & (slots.len() - 1);
            }
            if slots[slot] == EMPTY {
                (entries.len() < most).then_some(())?;
                slots[slot] = entries.len() as u16;
                entries.push(row);
            }
            places.push(slots[slot].into());
        }
        Some(Self { entries, places })
    }

    /// A body that has the palette's places, and waits for its entries.
    fn start(&self) -> BlockBody {
        let mut body = BlockBody { flags: PALETTE, ..BlockBody::default() };
        put_varint(self.entries.len() as u64, &mut body.head);
        packed::encode(&self.places, &mut body.head);
        body
    }
}

fn of_words(vector: &Vector) -> BlockBody {
    let mut plain = BlockBody::default();
    if put_words(vector, &mut plain) <= FEW_BITS {
        return plain;
    }
    let (rows, hash) = (vector.len(), |&word: &i128| hash::of_word(word));
    let Some(palette) = Palette::find(rows, rows / PALETTE_SHARE, |row| vector.word(row), hash)
    else {
        return plain;
    };
    let (mut entries, mut body) = (Vector::new(vector.kind()), palette.start());
    palette.entries.iter().for_each(|&row| entries.push_word(vector.word(row)));
    put_words(&entries, &mut body);
    if body.head.len() < plain.head.len() { body } else { plain }
}

/// Adds the words of `vector` to `body`, and returns the bits that each takes.
fn put_words(vector: &Vector, body: &mut BlockBody) -> u32 {
    let [lows, highs] = vector.halves();
    if let Some((exponent, integers)) = vector.kind().is_float().then(|| scaled(lows)).flatten() {
        body.flags |= SCALED;
        body.head.push(exponent);
        return packed::encode(&integers, &mut body.head);
    }
    let bits = packed::encode(lows, &mut body.head);
    if highs.is_empty() {
        return bits;
    }
    body.flags |= WIDE;
    let mut highs = highs.to_vec();
    highs.resize(lows.len(), 0);
    bits + packed::encode(&highs, &mut body.head)
}

/// The least power of ten that makes all these floats integers, and those.
fn scaled(words: &[i64]) -> Option<(u8, Vec<i64>)> {
    let integer = |word: i64, power: f64| {
        let float = word_to_float(word);
        let integer = (float * power + 0.5f64.copysign(float)) as i64;
        ((integer as f64).abs() < SPARSE_FLOATS && integer as f64 / power == float)
            .then_some(integer)
    };
    let mut exponent = 0;
    for &word in words {
        exponent +=
            FLOAT_POWERS[exponent..].iter().position(|&power| integer(word, power).is_some())?;
    }
    let integers = words.iter().map(|&word| integer(word, FLOAT_POWERS[exponent]));
    Some((exponent as u8, integers.collect::<Option<_>>()?))
}

fn of_strings(vector: &Vector, compressor: impl FnOnce() -> Option<Compressor>) -> BlockBody {
    let rows = vector.len();
    let palette = Palette::find(
        rows,
        2 * rows / PALETTE_SHARE,
        |row| vector.string(row),
        |string| hash::of_string(string),
    );
    let mut body = palette.as_ref().map_or_else(BlockBody::default, Palette::start);
    let entries = palette.map_or_else(|| (0..rows).collect(), |palette| palette.entries);
    let plain_bytes: usize = entries.iter().map(|&row| vector.string(row).len()).sum();

    let mut ends = Vec::with_capacity(entries.len());
    if let Some(compressor) = (plain_bytes >= MIN_COMPRESSED_BYTES).then(compressor).flatten() {
        let [string_ends, _] = vector.halves();
        for &row in &entries {
            let len = vector.string(row).len();
            let onwards = &vector.heap()[string_ends[row] as usize - len..];
            compressor.compress(onwards, len, &mut body.heap);
            ends.push(body.heap.len() as i64);
        }
    }
    if !ends.is_empty() && body.heap.len() < plain_bytes {
        body.flags |= COMPRESSED;
    } else {
        body.heap.clear();
        ends.clear();
        for &row in &entries {
            body.heap.extend_from_slice(vector.string(row));
            ends.push(body.heap.len() as i64);
        }
    }
    packed::encode(&ends, &mut body.head);
    body
}
