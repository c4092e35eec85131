//! The dictionary: every distinct value of the database, in order. A value's place is its *rank*.
//!
//! Values are stored in blocks of 64, found through an index of block offsets. One dense [`Run`]
//! of integers is not stored at all: its ranks are computed.

use std::io::{self, Write};

use quadrille_kernel::{read_bits, shared_bytes};
use zerocopy::little_endian::{I64, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::bits::{Fields, pack, packed_len, put_varint, width};
use crate::key::{self, float_to_word, int_to_word, word_to_float, word_to_int};
use crate::{BitOrder, Code, Malformed, Type, Value};

/// Stored values in a block: a smaller index against wider packed numbers.
pub const BLOCK_VALUES: usize = 64;
/// Front-coded keys between restarts: size against the work of reading one key.
const RESTART: usize = 16;

/// The kinds of block, by their first byte. The first three are packed 64-bit words.
const WORD_KINDS: [Type; 3] = [Type::Int, Type::Float, Type::Timestamp];
const FRONT_CODED: u8 = 3;

/// Consecutive integers with consecutive ranks. Some of them may occur in no relation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The least integer.
    pub first: i64,
    /// Its rank.
    pub rank: u32,
    /// How many integers there are.
    pub len: u32,
}

impl Run {
    /// The rank of one of its integers.
    pub fn rank_of(self, int: i64) -> u32 {
        self.rank + int.abs_diff(self.first) as u32
    }
}

/// The dictionary's entry in the header.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Descriptor {
    blocks: U64,
    index: U64,
    stored: U64,
    run_first: I64,
    run_rank: U64,
    run_len: U64,
    bit_order: u8,
}

/// The shape of a dictionary, checked: where its parts are and how ranks map to codes.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The offset of the first block.
    pub blocks: u64,
    /// The offset of the index: where each block starts and the last ends, counted from `blocks`.
    pub index: u64,
    /// The number of values in blocks.
    pub stored: u32,
    /// The integers that are not.
    pub run: Run,
    /// Which end of a rank comes first in its code.
    pub bit_order: BitOrder,
}

impl Shape {
    /// Reads a descriptor.
    pub fn parse(descriptor: &Descriptor) -> Result<Self, Malformed> {
        let check = || {
            let narrow = |number: U64| u32::try_from(number.get()).ok();
            let stored = narrow(descriptor.stored)?;
            let first = descriptor.run_first.get();
            let run =
                Run { first, rank: narrow(descriptor.run_rank)?, len: narrow(descriptor.run_len)? };
            stored.checked_add(run.len).filter(|_| run.rank <= stored)?;
            first.checked_add(run.len.saturating_sub(1).into())?;
            let bit_order =
                *[BitOrder::Msb, BitOrder::Lsb].get(usize::from(descriptor.bit_order))?;
            let blocks = descriptor.blocks.get();
            let index = descriptor.index.get();
            Some(Self { blocks, index, stored, run, bit_order })
        };
        check().ok_or(Malformed("the dictionary's sizes or bit order make no sense"))
    }

    /// The descriptor to store.
    pub fn descriptor(&self) -> Descriptor {
        Descriptor {
            blocks: self.blocks.into(),
            index: self.index.into(),
            stored: u64::from(self.stored).into(),
            run_first: self.run.first.into(),
            run_rank: u64::from(self.run.rank).into(),
            run_len: u64::from(self.run.len).into(),
            bit_order: self.bit_order as u8,
        }
    }

    /// The number of ranks.
    #[inline]
    pub fn ranks(&self) -> u32 {
        self.stored + self.run.len
    }

    /// The bits that the greatest rank needs; at least one.
    #[inline]
    pub fn width(&self) -> u32 {
        width(self.ranks().saturating_sub(1).into()).max(1)
    }

    /// The code of a rank.
    #[inline]
    pub fn code(&self, rank: u32) -> Code {
        Code(self.bit_order.flip(rank, self.width()))
    }

    /// The rank of a code.
    #[inline]
    pub fn rank(&self, code: Code) -> u32 {
        self.bit_order.flip(code.0, self.width())
    }
}

/// Writes the blocks to one stream and their index to another, which then goes behind them.
pub struct DictionaryEncoder<B, I> {
    blocks: B,
    index: I,
    written: u64,
    /// The keys of the open block; entries past `filled` are only kept for their memory.
    keys: Vec<Vec<u8>>,
    filled: usize,
    bytes: Vec<u8>,
}

impl<B: Write, I: Write> DictionaryEncoder<B, I> {
    /// An encoder with nothing written.
    pub fn new(blocks: B, mut index: I) -> io::Result<Self> {
        index.write_all(&0u64.to_le_bytes())?;
        let keys = vec![Vec::new(); BLOCK_VALUES];
        Ok(Self { blocks, index, written: 0, keys, filled: 0, bytes: Vec::new() })
    }

    /// Adds a key, greater than all before it.
    pub fn push(&mut self, key: &[u8]) -> io::Result<()> {
        key.clone_into(&mut self.keys[self.filled]);
        self.filled += 1;
        if self.filled == BLOCK_VALUES { self.write_block() } else { Ok(()) }
    }

    /// Writes the last block, and returns the bytes in all of them.
    pub fn finish(mut self) -> io::Result<u64> {
        if self.filled > 0 {
            self.write_block()?;
        }
        Ok(self.written)
    }

    fn write_block(&mut self) -> io::Result<()> {
        let keys = &self.keys[..std::mem::take(&mut self.filled)];
        self.bytes.clear();
        match (0..).zip(WORD_KINDS).find_map(|(tag, kind)| Some((tag, words(keys, kind)?))) {
            Some((tag, words)) => encode_words(tag, &words, &mut self.bytes),
            None => encode_keys(keys, &mut self.bytes),
        }
        self.written += self.bytes.len() as u64;
        self.blocks.write_all(&self.bytes)?;
        self.index.write_all(&self.written.to_le_bytes())
    }
}

/// The keys as ascending words, if all are values of type `kind`.
fn words(keys: &[Vec<u8>], kind: Type) -> Option<Vec<u64>> {
    let word = |key: &Vec<u8>| match key::decode(key).ok()?.cast(kind)? {
        Value::Int(int) | Value::Timestamp(int) => Some(int_to_word(int)),
        Value::Float(float) => Some(float_to_word(float)),
        _ => None,
    };
    keys.iter().map(word).collect()
}

/// Word `i` is stored as its excess over `first + i`, so consecutive words take no bits.
fn encode_words(tag: u8, words: &[u64], out: &mut Vec<u8>) {
    let excess = || (0..).zip(words).map(|(place, word)| word - words[0] - place);
    let width = width(excess().max().unwrap_or(0));
    out.extend([tag, width as u8]);
    out.extend(words[0].to_le_bytes());
    pack(excess(), width, out);
}

fn encode_keys(keys: &[Vec<u8>], out: &mut Vec<u8>) {
    out.push(FRONT_CODED);
    out.resize(1 + 4 * (BLOCK_VALUES / RESTART), 0);
    for (restart, keys) in keys.chunks(RESTART).enumerate() {
        let start = (out.len() as u32).to_le_bytes();
        out[1 + 4 * restart..][..4].copy_from_slice(&start);
        let mut previous: &[u8] = &[];
        for key in keys {
            let shared = shared_bytes(previous, key);
            put_varint(shared, out);
            put_varint(key.len() - shared, out);
            out.extend_from_slice(&key[shared..]);
            previous = key;
        }
    }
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
        let restarts: [U32; BLOCK_VALUES / RESTART] = fields.read()?;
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
