//! The dictionary's blocks: packed words if all values are numbers or instants,
//! else front-coded keys.

use std::io::{self, Write};

use quadrille_kernel::{read_bits, shared_bytes};
use zerocopy::IntoBytes;
use zerocopy::little_endian::{U32, U64};

use crate::bits::{Fields, pack, packed_len, put_varint, width};
use crate::key::{self, float_to_word, int_to_word, word_to_float, word_to_int};
use crate::{Malformed, Type, Value};

/// Stored values in a block. More would make the index smaller, and packed numbers wider.
pub const BLOCK_VALUES: usize = 64;
/// Front-coded keys between restarts. More would save space, and make one key slower to read.
const RESTART: usize = 16;

/// Where in a front-coded block each restart is; 0 past its last key.
type Restarts = [U32; BLOCK_VALUES / RESTART];

/// The kinds of block, by their first byte. The first three are packed 64-bit words.
const WORD_KINDS: [Type; 3] = [Type::Int, Type::Float, Type::Timestamp];
const FRONT_CODED: u8 = 3;

/// Where the keys of the open block wait. A block of long texts can be too large for memory.
pub trait Pending: Write {
    /// Moves all that has been written to `out`.
    fn move_to(&mut self, out: &mut impl Write) -> io::Result<()>;
}

/// Writes the blocks to one stream and their index to another, which then goes behind them.
pub struct DictionaryEncoder<B, I, P> {
    blocks: B,
    index: I,
    written: u64,
    /// How many keys of the open block have been front-coded.
    coded: usize,
    /// Those keys, the bytes that they take, and where each restart is.
    pending: P,
    pending_bytes: usize,
    restarts: Restarts,
    previous: Vec<u8>,
    /// The open block's values, for as long as it may become a block of words. Text sorts last,
    /// so none follows a front-coded key.
    values: Vec<Value<'static>>,
    bytes: Vec<u8>,
}

impl<B: Write, I: Write, P: Pending> DictionaryEncoder<B, I, P> {
    /// An encoder with nothing written.
    pub fn new(blocks: B, mut index: I, pending: P) -> io::Result<Self> {
        index.write_all(&0u64.to_le_bytes())?;
        Ok(Self {
            blocks,
            index,
            written: 0,
            coded: 0,
            pending,
            pending_bytes: 0,
            restarts: Restarts::default(),
            previous: Vec::new(),
            values: Vec::new(),
            bytes: Vec::new(),
        })
    }

    /// Adds a key, greater than all before it.
    pub fn push(&mut self, key: &[u8]) -> io::Result<()> {
        if key::is_text(key) {
            self.front_code_values()?;
            self.front_code(key)?;
        } else {
            self.values.extend(key::decode(key).map(Value::into_owned));
        }
        if self.coded + self.values.len() == BLOCK_VALUES { self.write_block() } else { Ok(()) }
    }

    fn front_code_values(&mut self) -> io::Result<()> {
        let values = std::mem::take(&mut self.values);
        values.iter().try_for_each(|value| self.front_code(&key::of(value)))
    }

    fn front_code(&mut self, key: &[u8]) -> io::Result<()> {
        if self.coded.is_multiple_of(RESTART) {
            let start = 1 + size_of::<Restarts>() + self.pending_bytes;
            self.restarts[self.coded / RESTART].set(start as u32);
            self.previous.clear();
        }
        let shared = shared_bytes(&self.previous, key);
        self.bytes.clear();
        put_varint(shared, &mut self.bytes);
        put_varint(key.len() - shared, &mut self.bytes);
        self.bytes.extend_from_slice(&key[shared..]);
        self.pending.write_all(&self.bytes)?;
        self.pending_bytes += self.bytes.len();
        key.clone_into(&mut self.previous);
        self.coded += 1;
        Ok(())
    }

    /// Writes the last block, and returns the bytes in all of them.
    pub fn finish(mut self) -> io::Result<u64> {
        if self.coded + self.values.len() > 0 {
            self.write_block()?;
        }
        Ok(self.written)
    }

    fn write_block(&mut self) -> io::Result<()> {
        let mut kinds = (0..).zip(WORD_KINDS).filter(|_| self.coded == 0);
        if let Some((tag, words)) =
            kinds.find_map(|(tag, kind)| Some((tag, words(&self.values, kind)?)))
        {
            self.bytes.clear();
            encode_words(tag, &words, &mut self.bytes);
            self.blocks.write_all(&self.bytes)?;
            self.written += self.bytes.len() as u64;
        } else {
            self.front_code_values()?;
            self.bytes.clear();
            self.bytes.push(FRONT_CODED);
            self.bytes.extend_from_slice(self.restarts.as_bytes());
            self.blocks.write_all(&self.bytes)?;
            self.pending.move_to(&mut self.blocks)?;
            self.written += (self.bytes.len() + self.pending_bytes) as u64;
        }
        (self.coded, self.pending_bytes, self.restarts) = Default::default();
        self.values.clear();
        self.index.write_all(&self.written.to_le_bytes())
    }
}

/// The values as ascending words, if all are of type `kind`.
fn words(values: &[Value<'_>], kind: Type) -> Option<Vec<u64>> {
    let word = |value: &Value<'_>| match value.borrowed().cast(kind)? {
        Value::Int(int) | Value::Timestamp(int) => Some(int_to_word(int)),
        Value::Float(float) => Some(float_to_word(float)),
        _ => None,
    };
    values.iter().map(word).collect()
}

/// Word `i` is stored as its excess over `first + i`, so consecutive words take no bits.
fn encode_words(tag: u8, words: &[u64], out: &mut Vec<u8>) {
    let excess = || (0..).zip(words).map(|(place, word)| word - words[0] - place);
    let width = width(excess().max().unwrap_or(0));
    out.extend([tag, width as u8]);
    out.extend(words[0].to_le_bytes());
    pack(excess(), width, out);
}

/// The value at `place` in `block`. Text is assembled in `buffer`.
#[inline]
pub fn read<'b>(
    block: &[u8],
    place: usize,
    buffer: &'b mut Vec<u8>,
) -> Result<Value<'b>, Malformed> {
    let mut fields = Fields(block);
    let tag: u8 = fields.read()?;
    if tag == FRONT_CODED {
        let restarts: Restarts = fields.read()?;
        let mut fields = Fields(block);
        fields.bytes(restarts[place / RESTART].get() as usize)?;
        buffer.clear();
        for _ in 0..=place % RESTART {
            let (shared, rest) = (fields.varint()?, fields.varint()?);
            buffer.truncate(shared);
            buffer.extend_from_slice(fields.bytes(rest)?);
        }
        return key::decode(buffer);
    }
    let width = u32::from(fields.read::<u8>()?);
    let first = fields.read::<U64>()?.get();
    if width > 64 || packed_len(place + 1, width) > fields.0.len() {
        return Err(Malformed("a dictionary block is too short"));
    }
    let excess = read_bits(fields.0, place * width as usize, width);
    let word = first.wrapping_add(place as u64).wrapping_add(excess);
    match WORD_KINDS.get(usize::from(tag)) {
        Some(Type::Int) => Ok(Value::Int(word_to_int(word))),
        Some(Type::Float) => {
            let float = Value::Float(word_to_float(word));
            Ok(float.clone().cast(Type::Int).unwrap_or(float))
        }
        Some(_) => Ok(Value::Timestamp(word_to_int(word))),
        None => Err(Malformed("a dictionary block is of no known kind")),
    }
}
