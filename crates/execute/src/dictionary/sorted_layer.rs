//! Values that a query has given codes to, in the file's own dictionary encoding. It can spill.

use std::io::Write;

use quadrille_format::BitOrder;
use quadrille_format::dictionary::{DictionaryEncoder, DictionaryShape, IntRange, PendingKeys};
use quadrille_format::page::VERSION;
use quadrille_reader::{Dictionary, Image, PageError};
use quadrille_spill::{KeySorter, Overflow, Space};
use quadrille_value::{Value, hash, key};

use super::hash_layer::HashLayer;
use crate::error::{ExecuteError, Flow};
use crate::rows::temporary_trie::image_of;
use crate::rows::value_filter::bloom_bits;

/// The keys that share a word of the filter. It then passes about one absent key in a hundred.
const KEYS_PER_WORD: usize = 4;

/// Takes the next key of a new layer.
type Take<'t> = dyn FnMut(&[u8]) -> Flow + 't;

pub struct SortedLayer {
    pub first_rank: u32,
    image: Image,
    shape: DictionaryShape,
    /// Whether its ranks are not in the order of its keys. The image then ends with the rank of each
    /// key, and with the key of each rank.
    is_shuffled: bool,
    /// A Bloom filter of its keys, which saves searching each of many layers. It has one word or
    /// more, and fewer than it should if memory is short.
    filter: Vec<u64>,
    /// The bytes of it that are in memory.
    pub held: usize,
}

/// Fails if there is no code after those up to `rank`.
pub fn check_rank(rank: u32) -> Result<(), ExecuteError> {
    let problem = "the query makes more distinct values than there are codes";
    if rank == u32::MAX { Err(ExecuteError::overflow(problem)) } else { Ok(()) }
}

impl SortedLayer {
    /// The layer of those of `keys` that are `new`, with ranks from `first_rank`; `None` if there
    /// are none. It keeps to the memory of `space`.
    pub fn new(
        keys: KeySorter,
        is_new: impl Fn(&[u8]) -> Result<bool, PageError>,
        first_rank: u32,
        space: &Space,
    ) -> Flow<Option<Self>> {
        let (count, mut previous) = (keys.pushed(), Vec::new());
        let feed = |take: &mut Take<'_>, _: &mut Overflow| {
            keys.finish(|key| {
                if key != previous && is_new(key)? {
                    take(key)?;
                }
                key.clone_into(&mut previous);
                Ok(())
            })
        };
        Self::build(count, false, feed, first_rank, space)
    }

    /// The layer that gives the keys of an `open` one the same ranks.
    pub fn sealed(open: &HashLayer, first_rank: u32, space: &Space) -> Flow<Option<Self>> {
        let order = open.order();
        let feed = |take: &mut Take<'_>, tables: &mut Overflow| {
            order.iter().try_for_each(|&number| take(open.key(number)))?;
            let mut places = vec![0; order.len()];
            (0u32..).zip(&order).for_each(|(place, &number)| places[number as usize] = place);
            Ok(order
                .iter()
                .chain(&places)
                .try_for_each(|number| tables.write_all(&number.to_ne_bytes()))?)
        };
        Self::build(order.len(), true, feed, first_rank, space)
    }

    /// The layer that gives the keys of two `layers` in a row the same ranks.
    pub fn merged(layers: &[Self; 2], space: &Space) -> Flow<Option<Self>> {
        let first_rank = layers[0].first_rank;
        let key_at = |layer: &Self, place: u32| {
            let key =
                || layer.dictionary().value(place, &mut Vec::new()).map(|value| key::of(&value));
            (place < layer.len()).then(key).transpose()
        };
        let feed = |take: &mut Take<'_>, tables: &mut Overflow| {
            // For each layer: its next place, the key there, and where the earlier ones have gone.
            let side =
                |layer| Ok::<_, PageError>((0, key_at(layer, 0)?, Overflow::new(space.share(32))));
            let mut sides = [side(&layers[0])?, side(&layers[1])?];
            for place in 0..layers[0].len() + layers[1].len() {
                let least = usize::from(
                    sides[0].1.is_none() || sides[1].1.is_some() && sides[1].1 < sides[0].1,
                );
                let (layer, (next, key, moved)) = (&layers[least], &mut sides[least]);
                take(key.as_deref().unwrap_or_default())?;
                let number = layer.first_rank - first_rank + layer.translated(*next, 2);
                tables.write_all(&number.to_ne_bytes())?;
                moved.write_all(&place.to_ne_bytes())?;
                *next += 1;
                *key = key_at(layer, *next)?;
            }
            for (layer, (.., moved)) in layers.iter().zip(sides) {
                let (moved, _) = image_of(moved)?;
                let (moved, _) = moved.bytes().as_chunks::<4>();
                (0..layer.len()).try_for_each(|number| {
                    tables.write_all(&moved[layer.translated(number, 1) as usize])
                })?;
            }
            Ok(())
        };
        Self::build((layers[1].end() - first_rank) as usize, true, feed, first_rank, space)
    }

    /// The layer of at most `count` keys, which `feed` gives in ascending order. If it `is_shuffled`,
    /// that also writes the two tables.
    fn build(
        count: usize,
        is_shuffled: bool,
        feed: impl FnOnce(&mut Take<'_>, &mut Overflow) -> Flow,
        first_rank: u32,
        space: &Space,
    ) -> Flow<Option<Self>> {
        // The filter matters more to later layers than this one's keys do, so those soon spill.
        let part = space.share(32);
        let words = count.div_ceil(KEYS_PER_WORD).min(space.memory / 4 / size_of::<u64>());
        let mut filter = vec![0; words.clamp(1, u32::MAX as usize)];
        let [mut blocks, mut index, open, mut tables] =
            [(); 4].map(|()| Overflow::new(part.clone()));
        let mut encoder = DictionaryEncoder::new(&mut blocks, &mut index, open, false)?;
        let mut stored = 0u32;
        feed(
            &mut |key| {
                check_rank(first_rank + stored)?;
                let (word, bits) = bloom_bits(hash::of_string(key), filter.len());
                filter[word] |= bits;
                stored += 1;
                Ok(encoder.push(key)?)
            },
            &mut tables,
        )?;
        if stored == 0 {
            return Ok(None);
        }
        let (range, bit_order) = (IntRange::default(), BitOrder::Msb);
        let shape =
            DictionaryShape { blocks: 0, index: encoder.finish()?, stored, range, bit_order };
        index.move_to(&mut blocks)?;

        tables.move_to(&mut blocks)?;
        let (image, held) = image_of(blocks)?;
        let held = held + size_of_val(&filter[..]);
        Ok(Some(Self { first_rank, image, shape, is_shuffled, held, filter }))
    }

    /// What the table that lies this many `tables` from the image's end says of `number`.
    fn translated(&self, number: u32, tables: usize) -> u32 {
        let (_, words) = self.image.bytes().as_rchunks();
        let entry = || words[words.len() - tables * self.shape.stored as usize + number as usize];
        if self.is_shuffled { u32::from_ne_bytes(entry()) } else { number }
    }

    /// The value of one of its ranks.
    pub fn value<'b>(&self, rank: u32, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, PageError> {
        self.dictionary().value(self.translated(rank - self.first_rank, 1), buffer)
    }

    fn dictionary(&self) -> Dictionary<'_> {
        Dictionary::new(&self.image, self.shape, VERSION)
    }

    pub fn len(&self) -> u32 {
        self.shape.stored
    }

    /// The rank after its last.
    pub fn end(&self) -> u32 {
        self.first_rank + self.shape.stored
    }

    /// The rank of the value with this key, if it has that.
    pub fn rank(&self, key: &[u8]) -> Result<Option<u32>, PageError> {
        let (word, bits) = bloom_bits(hash::of_string(key), self.filter.len());
        if self.filter[word] & bits != bits {
            return Ok(None);
        }
        let found = self.dictionary().search(key)?;
        Ok(found.present.then(|| self.first_rank + self.translated(found.rank, 2)))
    }
}
