//! Writing the dictionary from its keys in order, in one pass and constant memory.
//!
//! A symbol table is trained on the text that has just been written, and used for what follows.
//! So nothing waits for it, and a small dictionary is not compressed at all.

use std::io::{self, Write};

use quadrille_kernel::shared_bytes;
use quadrille_value::bits::put_varint;
use quadrille_value::{Value, key};
use zerocopy::IntoBytes;

use super::block::{BLOCK_VALUES, COMPRESSED, FRONT_CODED, RESTART, Restarts, encode_words};
use crate::symbols::{Compressor, SAMPLE_BYTES, SAMPLE_BYTES_PER_STRING, train};

/// A table serves for at most this many samples' worth of keys.
const SAMPLES_PER_TABLE: usize = 32;
/// It is replaced sooner if text takes this many times the room that it took at first.
const TOLERATED_DRIFT: f64 = 1.2;

/// Where the keys of the open block wait. A block of long texts can be too large for memory.
pub trait PendingKeys: Write {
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
    /// The open block's values, for as long as it may become a block of words. Strings sort last,
    /// so none follows a front-coded key.
    values: Vec<Value<'static>>,
    bytes: Vec<u8>,
    codes: Vec<u8>,
    compresses: bool,
    sample: TextSample,
    table: Option<ActiveSymbols>,
}

/// The latest text.
#[derive(Default)]
struct TextSample {
    text: Vec<u8>,
    /// Where each string ends.
    ends: Vec<usize>,
    /// All the text since the sample began, before and after compression.
    plain: usize,
    compressed: usize,
}

/// The symbol table in use.
struct ActiveSymbols {
    compressor: Compressor,
    /// Where it starts among the blocks.
    start: u64,
    samples: usize,
    /// The share of its size that the first sample after it was compressed to.
    first_ratio: Option<f64>,
}

impl<B: Write, I: Write, P: PendingKeys> DictionaryEncoder<B, I, P> {
    /// An encoder with nothing written. One that `compresses` text is slower, and so is reading that.
    pub fn new(blocks: B, mut index: I, pending: P, compresses: bool) -> io::Result<Self> {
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
            codes: Vec::new(),
            compresses,
            sample: TextSample::default(),
            table: None,
        })
    }

    /// Adds a key, greater than all before it.
    pub fn push(&mut self, key: &[u8]) -> io::Result<()> {
        if key::is_string(key) {
            self.front_code_values()?;
            self.front_code(key)?;
        } else {
            self.values.extend(key::decode(key).map(Value::into_owned));
        }
        if self.coded + self.values.len() < BLOCK_VALUES {
            return Ok(());
        }
        self.write_block()?;
        self.renew_table()?;
        self.index.write_all(&self.written.to_le_bytes())
    }

    /// Writes the last block, and returns the bytes in all of them.
    pub fn finish(mut self) -> io::Result<u64> {
        if self.coded + self.values.len() > 0 {
            self.write_block()?;
            self.index.write_all(&self.written.to_le_bytes())?;
        }
        Ok(self.written)
    }

    fn front_code_values(&mut self) -> io::Result<()> {
        let values = std::mem::take(&mut self.values);
        values.iter().try_for_each(|value| self.front_code(&key::of(value)))
    }

    fn front_code(&mut self, key: &[u8]) -> io::Result<()> {
        if self.coded.is_multiple_of(RESTART) {
            let distance_bytes = if self.table.is_some() { size_of::<u32>() } else { 0 };
            let start = 1 + size_of::<Restarts>() + distance_bytes + self.pending_bytes;
            self.restarts[self.coded / RESTART].set(start as u32);
            self.previous.clear();
        }
        let shared = shared_bytes(&self.previous, key);
        let (plain, mut rest) = (&key[shared..], &key[shared..]);
        if let Some(ActiveSymbols { compressor, .. }) = &self.table {
            self.codes.clear();
            compressor.compress(plain, plain.len(), &mut self.codes);
            rest = &self.codes;
        }
        if self.compresses {
            self.sample.add(plain, rest.len());
        }
        self.bytes.clear();
        put_varint(shared as u64, &mut self.bytes);
        put_varint(rest.len() as u64, &mut self.bytes);
        self.pending.write_all(&self.bytes)?;
        self.pending.write_all(rest)?;
        self.pending_bytes += self.bytes.len() + rest.len();
        key.clone_into(&mut self.previous);
        self.coded += 1;
        Ok(())
    }

    fn write_block(&mut self) -> io::Result<()> {
        self.bytes.clear();
        if self.coded > 0 || !encode_words(&self.values, &mut self.bytes) {
            self.front_code_values()?;
            self.bytes.clear();
            self.bytes.push(if self.table.is_some() { COMPRESSED } else { FRONT_CODED });
            self.bytes.extend_from_slice(self.restarts.as_bytes());
            let distance = self.table.as_ref().map(|table| (self.written - table.start) as u32);
            self.bytes.extend(distance.into_iter().flat_map(u32::to_le_bytes));
        }
        self.blocks.write_all(&self.bytes)?;
        self.pending.move_to(&mut self.blocks)?;
        self.written += (self.bytes.len() + self.pending_bytes) as u64;
        (self.coded, self.pending_bytes, self.restarts) = Default::default();
        self.values.clear();
        Ok(())
    }

    /// Between two blocks: writes a new table, if there is a sample and the old one has had its
    /// time.
    fn renew_table(&mut self) -> io::Result<()> {
        // A block's distance to its table must fit 32 bits.
        self.table.take_if(|table| self.written - table.start > u32::MAX.into());
        if self.sample.text.len() < SAMPLE_BYTES {
            return Ok(());
        }
        let sample = std::mem::take(&mut self.sample);
        if let Some(table) = &mut self.table {
            let ratio = sample.compressed as f64 / sample.plain as f64;
            let tolerated = TOLERATED_DRIFT * *table.first_ratio.get_or_insert(ratio);
            table.samples += 1;
            if table.samples < SAMPLES_PER_TABLE && ratio <= tolerated.min(1.0) {
                return Ok(());
            }
        }
        let starts = [&0].into_iter().chain(&sample.ends);
        let strings: Vec<_> = starts.zip(&sample.ends).map(|(&a, &b)| &sample.text[a..b]).collect();
        self.table = None;
        let symbols = train(&strings);
        let compressor = Compressor::new(&symbols);
        self.codes.clear();
        strings
            .iter()
            .for_each(|string| compressor.compress(string, string.len(), &mut self.codes));
        if self.codes.len() + symbols.len() < sample.text.len() {
            self.table = Some(ActiveSymbols {
                compressor,
                start: self.written,
                samples: 0,
                first_ratio: None,
            });
            self.blocks.write_all(&symbols)?;
            self.written += symbols.len() as u64;
        }
        Ok(())
    }
}

impl TextSample {
    fn add(&mut self, plain: &[u8], compressed: usize) {
        self.text.extend_from_slice(&plain[..plain.len().min(SAMPLE_BYTES_PER_STRING)]);
        self.ends.push(self.text.len());
        self.plain += plain.len();
        self.compressed += compressed;
    }
}
