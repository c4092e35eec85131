//! A dictionary of values that a query has given codes to.

use quadrille_format::dictionary::{DictionaryEncoder, IntRange, Pending, Shape};
use quadrille_format::page::VERSION;
use quadrille_format::{BitOrder, hash};
use quadrille_reader::{Damage, Dictionary, Image};
use quadrille_spill::{KeySorter, Overflow, Space};

use crate::error::{ExecuteError, Flow};
use crate::temporary::image_of;

/// The keys that share a word of the filter. It then passes about one absent key in a hundred.
const KEYS_PER_WORD: usize = 4;

pub struct Layer {
    pub first_rank: u32,
    image: Image,
    shape: Shape,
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

impl Layer {
    /// The layer of those of `keys` that are `new`, with ranks from `first_rank`; `None` if there
    /// are none. It keeps to the memory of `space`.
    pub fn new(
        keys: KeySorter,
        is_new: impl Fn(&[u8]) -> Result<bool, Damage>,
        first_rank: u32,
        space: &Space,
    ) -> Flow<Option<Self>> {
        // The filter matters more to later layers than this one's keys do, so those soon spill.
        let part = space.share(32);
        let words = keys.pushed().div_ceil(KEYS_PER_WORD).min(space.memory / 4 / size_of::<u64>());
        let mut filter = vec![0; words.clamp(1, u32::MAX as usize)];
        let [mut blocks, mut index, open] = [(); 3].map(|()| Overflow::new(part.clone()));
        let mut encoder = DictionaryEncoder::new(&mut blocks, &mut index, open, false)?;
        let (mut stored, mut previous) = (0u32, Vec::new());
        keys.finish(|key| -> Flow {
            if key != previous && is_new(key)? {
                if stored == u32::MAX - first_rank {
                    let problem = "the query makes more distinct values than there are codes";
                    return Err(ExecuteError::overflow(problem).into());
                }
                let (word, bits) = bits_of(key, filter.len());
                filter[word] |= bits;
                encoder.push(key)?;
                stored += 1;
            }
            key.clone_into(&mut previous);
            Ok(())
        })?;
        if stored == 0 {
            return Ok(None);
        }
        let (range, bit_order) = (IntRange::default(), BitOrder::Msb);
        let shape = Shape { blocks: 0, index: encoder.finish()?, stored, range, bit_order };
        index.move_to(&mut blocks)?;
        let (image, held) = image_of(blocks)?;
        Ok(Some(Self { first_rank, image, shape, held: held + size_of_val(&filter[..]), filter }))
    }

    pub fn dictionary(&self) -> Dictionary<'_> {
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
        Ok(found.present.then(|| self.first_rank + found.rank))
    }
}
