//! The dictionary's blocks: packed words if all values are numbers or instants, else keys.
//!
//! Keys are front-coded: each is the length that it shares with the one before, and the rest. In a
//! compressed block that rest is in symbols, whose table stands somewhere before the block.

use quadrille_kernel::read_bits;
use quadrille_value::bits::{Fields, pack, packed_len, width};
use quadrille_value::key::{number_of, signed, unsigned};
use quadrille_value::value::word_to_float;
use quadrille_value::{Kind, Malformed, Type, Value};
use zerocopy::little_endian::{U32, U64};

use crate::symbols::Symbols;

/// Stored values in a block. More would make the index smaller, and packed numbers wider.
pub const BLOCK_VALUES: usize = 64;
/// Front-coded keys between restarts. More would save space, and make one key slower to read.
pub const RESTART: usize = 16;

/// Where in a block of keys each restart is; 0 past its last key.
pub(super) type Restarts = [U32; BLOCK_VALUES / RESTART];

/// The kinds of block, by their first byte. The first three are packed 64-bit words.
const WORD_KINDS: [Type; 3] = [Type::Int, Type::Float, Type::Timestamp];
pub(super) const FRONT_CODED: u8 = 3;
/// After its restarts it has the distance back to its symbol table, as a `u32`.
pub(super) const COMPRESSED: u8 = 4;

/// Appends the block of `values` as words, if they are all of one kind that has such blocks.
///
/// Word `i` is stored as its excess over `first + i`, so consecutive words take no bits.
pub(super) fn encode_words(values: &[Value<'_>], out: &mut Vec<u8>) -> bool {
    let words = |kind: Type| -> Option<Vec<u64>> {
        values.iter().map(|value| Some(unsigned(Kind::from(kind).word(value)? as i64))).collect()
    };
    let Some((tag, words)) =
        (0..).zip(WORD_KINDS).find_map(|(tag, kind)| Some((tag, words(kind)?)))
    else {
        return false;
    };
    let excess = || (0..).zip(&words).map(|(place, word)| word - words[0] - place);
    let width = width(excess().max().unwrap_or(0));
    out.extend([tag, width as u8]);
    out.extend(words[0].to_le_bytes());
    pack(excess(), width, out);
    true
}

/// A value as a block has it.
pub enum Stored<'a> {
    /// A number or an instant.
    Value(Value<'static>),
    /// The key of any value, which has been put in the caller's buffer.
    Key(LaterKeys<'a>),
}

/// The keys of a block after one that has been read.
#[derive(Clone, Copy)]
pub struct LaterKeys<'a> {
    rest: &'a [u8],
    symbols: Option<Symbols<'a>>,
}

impl LaterKeys<'_> {
    /// Turns the whole `key` that was read last into the next, which the block must have.
    #[inline]
    pub fn advance(&mut self, key: &mut Vec<u8>) -> Result<(), Malformed> {
        let mut fields = Fields(self.rest);
        let (shared, len) = (fields.length()?, fields.length()?);
        let added = fields.bytes(len)?;
        self.rest = fields.0;
        key.truncate(shared);
        match self.symbols {
            Some(symbols) => return symbols.expand(added, usize::MAX, key),
            None => key.extend_from_slice(added),
        }
        Ok(())
    }
}

/// How far before `block` its symbol table starts, if it is compressed.
#[inline]
pub fn table_distance(block: &[u8]) -> Result<Option<u32>, Malformed> {
    let [COMPRESSED, rest @ ..] = block else { return Ok(None) };
    let mut fields = Fields(rest);
    fields.read::<Restarts>()?;
    Ok(Some(fields.read::<U32>()?.get()))
}

/// The value at `place` in `block`, which has these `symbols` if it is compressed.
/// A key is assembled in `buffer`. If that has `enough` bytes, the rest may be left out.
#[inline]
pub fn read<'a>(
    block: &'a [u8],
    symbols: Option<Symbols<'a>>,
    place: usize,
    enough: usize,
    buffer: &mut Vec<u8>,
) -> Result<Stored<'a>, Malformed> {
    let mut fields = Fields(block);
    let tag: u8 = fields.read()?;
    if let FRONT_CODED | COMPRESSED = tag {
        let restarts: Restarts = fields.read()?;
        let mut fields = Fields(block);
        fields.bytes(restarts[place / RESTART].get() as usize)?;
        assemble(&mut fields, symbols, place % RESTART, enough, buffer)?;
        return Ok(Stored::Key(LaterKeys { rest: fields.0, symbols }));
    }
    let width = u32::from(fields.read::<u8>()?);
    let first = fields.read::<U64>()?.get();
    if width > 64 || packed_len(place + 1, width) > fields.0.len() {
        return Err(Malformed("a dictionary block is too short"));
    }
    let excess = read_bits(fields.0, place * width as usize, width);
    let word = signed(first.wrapping_add(place as u64).wrapping_add(excess));
    Ok(Stored::Value(match WORD_KINDS.get(usize::from(tag)) {
        Some(Type::Int) => Value::Int(word),
        Some(Type::Float) => number_of(word_to_float(word)),
        Some(_) => Value::Timestamp(word),
        None => return Err(Malformed("a dictionary block is of no known kind")),
    }))
}

/// Puts the key that is `steps` after a restart into `key`. Of the keys before it, only what it
/// shares with them is read.
fn assemble(
    fields: &mut Fields<'_>,
    symbols: Option<Symbols<'_>>,
    steps: usize,
    enough: usize,
    key: &mut Vec<u8>,
) -> Result<(), Malformed> {
    // The keys that give it a part, by ascending shared length.
    let (mut parts, mut count) = ([(0, &[][..]); RESTART], 0);
    for _ in 0..=steps {
        let (shared, len) = (fields.length()?, fields.length()?);
        while count > 0 && parts[count - 1].0 >= shared {
            count -= 1;
        }
        parts[count] = (shared, fields.bytes(len)?);
        count += 1;
    }
    key.clear();
    for (index, &(shared, rest)) in parts[..count].iter().enumerate() {
        if shared >= enough {
            break;
        }
        let enough = parts[..count].get(index + 1).map_or(enough, |next| enough.min(next.0));
        key.truncate(shared);
        match symbols {
            Some(symbols) => symbols.expand(rest, enough, key)?,
            None => key.extend_from_slice(&rest[..rest.len().min(enough - shared)]),
        }
    }
    Ok(())
}
