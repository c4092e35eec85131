//! A dictionary of values that a query has given codes to.

use std::io::Write;

use quadrille_format::dictionary::{DictionaryEncoder, IntRange, Pending, Shape};
use quadrille_format::page::VERSION;
use quadrille_format::{BitOrder, Value, hash};
use quadrille_reader::{Damage, Dictionary, Image};
use quadrille_spill::{KeySorter, Overflow, Space};

use crate::error::{ExecuteError, Flow};
use crate::open_layer::OpenLayer;
use crate::temporary::image_of;

/// The keys that share a word of the filter. It then passes about one absent key in a hundred.
const KEYS_PER_WORD: usize = 4;

pub struct Layer {
    pub first_rank: u32,
    image: Image,
    shape: Shape,
    /// Whether its ranks are not in the order of its keys. The image then ends with the rank of each
    /// key, and with the key of each rank.
    is_shuffled: bool,
    /// A Bloom filter of its keys, which saves searching each of many layers. It has one word or
    /// more, and fewer than it should if memory is short.
    filter: Vec<u64>,
    /// The bytes of it that are in memory.
    pub held: usize,
}

/// The word of a filter of this many, and the bits in it, that stand for `key`.
fn bits_of(key: &[u8], words: usize) -> (usize, u64) {
    let hash = hash::of_string(key);
    let word = ((hash >> 32) * words as u64) >> 32;
    (word as usize, [8, 14, 20, 26].iter().fold(0, |bits, shift| bits | 1 << (hash >> shift & 63)))
}

/// Fails if there is no code after those up to `rank`.
pub fn check_rank(rank: u32) -> Result<(), ExecuteError> {
    let problem = "the query makes more distinct values than there are codes";
    if rank == u32::MAX { Err(ExecuteError::overflow(problem)) } else { Ok(()) }
}

impl Layer {
    /// The layer of those of `keys` that are `new`, with ranks from `first_rank`; `None` if there
    /// are none. It keeps to the memory of `space`.
    pub fn new(
        keys: KeySorter,
        is_new: impl Fn(&[u8]) -> Result<bool, Damage>,
        first_rank: u32,
        space: &Space,
    ) -> Flow<Option<Self>> {
        let (count, mut previous) = (keys.pushed(), Vec::new());
        let feed = |take: &mut dyn FnMut(&[u8]) -> Flow| {
            keys.finish(|key| {
                if key != previous && is_new(key)? {
                    take(key)?;
                }
                key.clone_into(&mut previous);
                Ok(())
            })
        };
        Self::build((count, feed), &[], first_rank, space)
    }

    /// The layer that gives the keys of an `open` one the same ranks.
    pub fn sealed(open: &OpenLayer, first_rank: u32, space: &Space) -> Flow<Option<Self>> {
        let order = open.order();
        let feed = |take: &mut dyn FnMut(&[u8]) -> Flow| {
            order.iter().try_for_each(|&own| take(open.key(own)))
        };
        Self::build((order.len(), feed), &order, first_rank, space)
    }

    /// The layer of at most `count` keys, which `feed` gives in ascending order. They have the
    /// numbers in `order`, unless that is empty.
    fn build(
        (count, feed): (usize, impl FnOnce(&mut dyn FnMut(&[u8]) -> Flow) -> Flow),
        order: &[u32],
        first_rank: u32,
        space: &Space,
    ) -> Flow<Option<Self>> {
        // The filter matters more to later layers than this one's keys do, so those soon spill.
        let part = space.share(32);
        let words = count.div_ceil(KEYS_PER_WORD).min(space.memory / 4 / size_of::<u64>());
        let mut filter = vec![0; words.clamp(1, u32::MAX as usize)];
        let [mut blocks, mut index, open] = [(); 3].map(|()| Overflow::new(part.clone()));
        let mut encoder = DictionaryEncoder::new(&mut blocks, &mut index, open, false)?;
        let mut stored = 0u32;
        feed(&mut |key| {
            check_rank(first_rank + stored)?;
            let (word, bits) = bits_of(key, filter.len());
            filter[word] |= bits;
            stored += 1;
            Ok(encoder.push(key)?)
        })?;
        if stored == 0 {
            return Ok(None);
        }
        let (range, bit_order) = (IntRange::default(), BitOrder::Msb);
        let shape = Shape { blocks: 0, index: encoder.finish()?, stored, range, bit_order };
        index.move_to(&mut blocks)?;
        let mut places = vec![0; order.len()];
        (0u32..).zip(order).for_each(|(place, &own)| places[own as usize] = place);
        order.iter().chain(&places).try_for_each(|own| blocks.write_all(&own.to_ne_bytes()))?;
        let (image, held) = image_of(blocks)?;
        let (is_shuffled, held) = (!order.is_empty(), held + size_of_val(&filter[..]));
        Ok(Some(Self { first_rank, image, shape, is_shuffled, held, filter }))
    }

    /// What the table that lies this many `tables` from the image's end says of `number`.
    fn translated(&self, number: u32, tables: usize) -> u32 {
        let (_, words) = self.image.bytes().as_rchunks();
        let entry = || words[words.len() - tables * self.shape.stored as usize + number as usize];
        if self.is_shuffled { u32::from_ne_bytes(entry()) } else { number }
    }

    /// The value of one of its ranks.
    pub fn value<'b>(&self, rank: u32, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, Damage> {
        self.dictionary().value(self.translated(rank - self.first_rank, 1), buffer)
    }

    fn dictionary(&self) -> Dictionary<'_> {
        Dictionary::new(&self.image, self.shape, VERSION)
    }

    /// The rank after its last.
    pub fn end(&self) -> u32 {
        self.first_rank + self.shape.stored
    }

    /// The rank of the value with this key, if it has that.
    pub fn rank(&self, key: &[u8]) -> Result<Option<u32>, Damage> {
        let (word, bits) = bits_of(key, self.filter.len());
        if self.filter[word] & bits != bits {
            return Ok(None);
        }
        let found = self.dictionary().search(key)?;
        Ok(found.present.then(|| self.first_rank + self.translated(found.rank, 2)))
    }
}
