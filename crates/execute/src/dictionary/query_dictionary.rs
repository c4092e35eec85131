//! All the values that a query can meet: the dictionary's, and those that the query makes itself.

use std::cmp::Ordering;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};
use quadrille_format::dictionary::{DictionaryShape, code_bits};
use quadrille_format::{BitOrder, Code, Span};
use quadrille_reader::{Dictionary, LastKey, PageError};
use quadrille_spill::{KeySorter, Space};
use quadrille_value::{Type, Value, Vector, key};

use super::hash_layer::HashLayer;
use super::sorted_layer::{SortedLayer, check_rank};
use super::value_cache::{TextEntry, ValueCache, WordEntry};
use crate::error::Flow;

/// The hash layer, and the keys that are added to it, each have this share of the layers' memory.
const OPEN_SHARE: usize = 16;
/// A value is looked for in every layer. So past this many, the last two are merged if of like size.
const FEW_LAYERS: usize = 8;

/// Of the room for remembering values, the caches of integers and of dates each have this share. Texts
/// have the rest.
const WORD_SHARE: usize = 16;

/// A larger cache of words would leave the processor's.
const MAX_WORD_BYTES: usize = 1 << 19;

/// The values that a query has made. The ranks of the hash layer follow those of the sorted ones.
#[derive(Default)]
struct Layers {
    sorted: Vec<SortedLayer>,
    open: HashLayer,
    /// The bytes in all their keys.
    bytes: u64,
}

/// The database's dictionary, with a *layer* for each set of values that it lacks: the constants in
/// heads, and what a view computes or fetches. A layer's ranks follow all before it, so every value has one
/// code and keeps it. But the codes of layers say nothing of order.
pub struct QueryDictionary<'a> {
    stored: Dictionary<'a>,
    /// The first rank of the first layer. Its code, like all later ones, is past the stored codes.
    first_made: u32,
    layers: RwLock<Layers>,
    /// Held while values are added.
    adding: Mutex<()>,
    null: OnceLock<Code>,
    integers: ValueCache<WordEntry>,
    dates: ValueCache<WordEntry>,
    texts: ValueCache<TextEntry>,
    /// The order of the values that had been made when it was last asked for.
    order: Mutex<Option<CodeOrder>>,
}

impl<'a> QueryDictionary<'a> {
    /// The `stored` values, with this many bytes of `room` for remembering some.
    pub fn new(stored: Dictionary<'a>, room: usize) -> Result<Self, PageError> {
        let shape = stored.shape();
        let past_reversed =
            1u32.checked_shl(shape.width()).filter(|_| shape.bit_order == BitOrder::Lsb);
        let first_made = past_reversed.unwrap_or(shape.ranks());
        let null = stored.null()?.map(OnceLock::from).unwrap_or_default();
        Ok(Self {
            stored,
            first_made,
            layers: RwLock::default(),
            adding: Mutex::default(),
            null,
            integers: ValueCache::new(
                shape.ranks() as usize,
                (room / WORD_SHARE).min(MAX_WORD_BYTES),
            ),
            dates: ValueCache::new(shape.ranks() as usize, (room / WORD_SHARE).min(MAX_WORD_BYTES)),
            texts: ValueCache::new(shape.ranks() as usize, room - 2 * (room / WORD_SHARE)),
            order: Mutex::default(),
        })
    }

    pub fn stored(&self) -> Dictionary<'a> {
        self.stored
    }

    /// The code of null, if anything is null so far.
    pub fn null(&self) -> Option<Code> {
        self.null.get().copied()
    }

    /// The bits that every code so far fits.
    pub fn code_bits(&self) -> u32 {
        code_bits(self.next_rank())
    }

    fn next_rank(&self) -> u32 {
        let layers = self.layers.read();
        self.first_open(&layers) + layers.open.len()
    }

    fn first_open(&self, layers: &Layers) -> u32 {
        layers.sorted.last().map_or(self.first_made, SortedLayer::end)
    }

    /// About the bytes in the values that the query has made.
    pub fn made_bytes(&self) -> u64 {
        self.layers.read().bytes
    }

    /// Whether the query has made any value so far.
    pub fn has_layers(&self) -> bool {
        self.next_rank() > self.first_made
    }

    /// Whether the codes in `span` sort as their values do.
    pub fn is_ordered(&self, span: Span) -> bool {
        self.stored.shape().bit_order == BitOrder::Msb && self.is_stored(span)
    }

    /// Whether `span` holds no code of a layer, now or later.
    pub fn is_stored(&self, span: Span) -> bool {
        span.max.0 < self.first_made
    }

    /// The rank of a stored value's code; `None` for a value that the query has made.
    ///
    /// Under [`BitOrder::Lsb`] a span also holds codes of no value, and a cell can shrink to one of
    /// those. It has no match, so any rank will do for it; but it is no sign of damage.
    #[inline]
    pub fn stored_rank(&self, code: Code) -> Option<u32> {
        let rank = self.stored.shape().rank(code);
        (rank < self.first_made || rank >= self.next_rank()).then_some(rank)
    }

    pub fn code(&self, value: &Value<'_>) -> Result<Option<Code>, PageError> {
        match self.stored.code(value)? {
            None if self.has_layers() => self.made_code(&key::of(value)),
            stored => Ok(stored),
        }
    }

    fn made_code(&self, key: &[u8]) -> Result<Option<Code>, PageError> {
        let layers = self.layers.read();
        if let Some(number) = layers.open.number(key) {
            return Ok(Some(self.stored.shape().code(self.first_open(&layers) + number)));
        }
        for layer in layers.sorted.iter().rev() {
            if let Some(rank) = layer.rank(key)? {
                return Ok(Some(self.stored.shape().code(rank)));
            }
        }
        Ok(None)
    }

    pub fn value<'b>(&self, code: Code, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, PageError> {
        let rank = self.stored.shape().rank(code);
        if rank >= self.first_made {
            let layers = self.layers.read();
            match rank.checked_sub(self.first_open(&layers)) {
                None => {
                    return layers.sorted
                        [layers.sorted.partition_point(|layer| layer.end() <= rank)]
                    .value(rank, buffer);
                }
                Some(number) if number < layers.open.len() => {
                    layers.open.key(number).clone_into(buffer);
                    return Ok(key::decode(buffer).expect("the query has made this key"));
                }
                Some(_) => {}
            }
        }
        self.stored.value(rank, buffer)
    }

    /// The same for a code that a filter is asked about, which may be that of no value. It has no
    /// match then, and reads as null.
    pub fn value_in_span<'b>(
        &self,
        code: Code,
        buffer: &'b mut Vec<u8>,
    ) -> Result<Value<'b>, PageError> {
        if self.has_value(code) { self.value(code, buffer) } else { Ok(Value::Null) }
    }

    /// Whether `code` stands for a value. Those of rows do, but under [`BitOrder::Lsb`] not all those
    /// of a span, nor of the key set that a negated atom leaves of a span.
    pub fn has_value(&self, code: Code) -> bool {
        self.stored_rank(code).is_none_or(|rank| rank < self.stored.shape().ranks())
    }

    /// The key of the value of `code`.
    fn key(&self, code: Code) -> Result<Vec<u8>, PageError> {
        Ok(key::of(&self.value(code, &mut Vec::new())?))
    }

    /// How the values of two codes compare.
    #[inline]
    pub fn compare(&self, left: Code, right: Code) -> Result<Ordering, PageError> {
        if let (Some(left), Some(right)) = (self.stored_rank(left), self.stored_rank(right)) {
            return Ok(left.cmp(&right));
        }
        if !self.has_value(left) || !self.has_value(right) {
            return Ok(Ordering::Equal);
        }
        let [left_text, right_text] = &mut [Vec::new(), Vec::new()];
        Ok(match (self.value(left, left_text)?, self.value(right, right_text)?) {
            (Value::Int(left), Value::Int(right)) => left.cmp(&right),
            (left, right) => key::of(&left).cmp(&key::of(&right)),
        })
    }

    /// The order of all values so far, unless finding it would take more than this much `room`.
    pub fn order(&self, room: usize) -> Result<Option<CodeOrder>, PageError> {
        let (made, mut known) = (self.first_made..self.next_rank(), self.order.lock());
        // Where layers keep coming, ordering them all for each would take quadratic time.
        if let Some(order) = known
            .as_ref()
            .filter(|order| made.len() < 2 * order.made.len() || made.len() == order.made.len())
        {
            return Ok(Some(order.clone()).filter(|order| order.made.len() == made.len()));
        }
        let (shape, mut places, mut bytes) = (*self.stored.shape(), Vec::new(), 0);
        for (number, rank) in made.clone().enumerate() {
            let place = self.place(shape.code(rank))?;
            bytes += 2 * size_of::<(StoredPosition, usize)>() + place.key.len();
            if bytes > room || made.len() * 2 * size_of::<(StoredPosition, usize)>() > room {
                return Ok(None);
            }
            places.push((place, number));
        }
        places.sort_unstable_by(|a, b| a.0.key.cmp(&b.0.key));
        let mut order = vec![0; made.len()];
        (0..)
            .zip(places)
            .for_each(|(step, (place, number))| order[number] = u64::from(place.rank) << 32 | step);
        Ok(Some(
            known
                .insert(CodeOrder { shape, first_made: self.first_made, made: order.into() })
                .clone(),
        ))
    }

    /// How the value of `code` compares with one that lies at `place`.
    pub fn compare_with(&self, code: Code, place: &StoredPosition) -> Result<Ordering, PageError> {
        match self.stored_rank(code) {
            Some(rank) => Ok(place.order_of(rank)),
            None => Ok(self.key(code)?.cmp(&place.key)),
        }
    }

    /// Where the value of `code` lies.
    pub fn place(&self, code: Code) -> Result<StoredPosition, PageError> {
        self.place_of(&self.value(code, &mut Vec::new())?)
    }

    pub fn place_of(&self, value: &Value<'_>) -> Result<StoredPosition, PageError> {
        let found = self.stored.find(value)?;
        Ok(StoredPosition { rank: found.rank, is_stored: found.present, key: key::of(value) })
    }

    /// Appends the values of `codes` to `out`.
    #[inline(always)]
    pub fn decode(&self, codes: &[Code], out: &mut Vector) -> Result<(), PageError> {
        if self.stored.decode_range(codes, out) { Ok(()) } else { self.decode_each(codes, out) }
    }

    fn decode_each(&self, codes: &[Code], out: &mut Vector) -> Result<(), PageError> {
        let words = match out.kind().base {
            Type::Int => self.integers.for_decoding(codes.len()),
            Type::Date => self.dates.for_decoding(codes.len()),
            _ => None,
        };
        let (mut buffer, mut last) = (Vec::new(), LastKey::default());
        let texts =
            (out.kind() == Type::Text).then(|| self.texts.for_decoding(codes.len())).flatten();
        self.stored.request(codes.iter().copied())?;
        out.reserve(codes.len());
        for same in codes.chunk_by(|a, b| a == b) {
            let code = same[0];
            if let Some(word) = words.as_ref().and_then(|words| words.get(code)) {
                out.push_word(word.into());
            } else if !texts
                .as_ref()
                .and_then(|texts| texts.get(code))
                .is_some_and(|text| out.push_string(text))
            {
                let value = match self.stored.shape().rank(code) {
                    rank if rank < self.first_made => self.stored.next_value(rank, &mut last)?,
                    _ => self.value(code, &mut buffer)?,
                };
                self.stored.push(&value, out)?;
                match (&value, &words, &texts) {
                    (Value::Null, ..) => {}
                    (_, Some(words), _) => words.set(code, out.word(out.len() - 1) as i64),
                    (Value::Text(text), _, Some(texts)) => texts.set(code, text),
                    _ => {}
                }
            }
            if same.len() > 1 {
                out.repeat_last(same.len() - 1);
            }
        }
        Ok(())
    }

    /// Gives codes to the values whose keys are in `keys`, none of which is stored.
    /// All layers together keep to the memory of `space`.
    pub fn add_layer(&self, keys: KeySorter, space: &Space) -> Flow {
        if keys.pushed() == 0 {
            return Ok(());
        }
        let (_adding, room) = (self.adding.lock(), space.memory / OPEN_SHARE);
        let rest = || {
            let held: usize = self.layers.read().sorted.iter().map(|layer| layer.held).sum();
            Space { memory: space.memory.saturating_sub(held + 4 * room), ..space.clone() }
        };
        // A view may have made a value since that was found to have no code.
        let is_new = |key: &[u8]| {
            let is_new = self.made_code(key)?.is_none();
            self.layers.write().bytes += if is_new { key.len() as u64 } else { 0 };
            Ok::<_, PageError>(is_new)
        };
        let is_few = keys.bytes() <= room && keys.pushed() <= room / OPEN_SHARE;
        if !is_few || self.layers.read().open.bytes() > room {
            let (rest, layers) = (rest(), self.layers.read());
            let sealed = SortedLayer::sealed(&layers.open, self.first_open(&layers), &rest)?;
            drop(layers);
            let layers = &mut *self.layers.write();
            layers.sorted.extend(sealed);
            layers.open = HashLayer::default();
        }
        if is_few {
            keys.finish(|key| -> Flow {
                if is_new(key)? {
                    check_rank(self.next_rank())?;
                    self.layers.write().open.push(key);
                }
                Ok(())
            })?;
        } else {
            let layer = SortedLayer::new(keys, is_new, self.next_rank(), &rest())?;
            self.layers.write().sorted.extend(layer);
        }
        loop {
            let (rest, layers) = (rest(), self.layers.read());
            let Some((earlier, last)) = layers.sorted.split_last_chunk() else { break };
            let [older, newer] = last;
            if earlier.len() < FEW_LAYERS || older.len() / 2 > newer.len() {
                break;
            }
            let (kept, merged) = (earlier.len(), SortedLayer::merged(last, &rest)?);
            drop(layers);
            self.layers.write().sorted.splice(kept.., merged);
        }
        if self.null().is_none()
            && let Some(null) = self.code(&Value::Null)?
        {
            self.null.get_or_init(|| null);
        }
        Ok(())
    }
}

/// A number for each code that sorts as its value does.
#[derive(Clone)]
pub struct CodeOrder {
    shape: DictionaryShape,
    first_made: u32,
    /// For each value that the query has made: the stored ones that are less, and then the made ones.
    made: Arc<[u64]>,
}

impl CodeOrder {
    #[inline]
    pub fn of(&self, code: Code) -> u64 {
        let rank = self.shape.rank(code);
        let made =
            rank.checked_sub(self.first_made).and_then(|index| self.made.get(index as usize));
        made.copied().unwrap_or(u64::from(rank) << 32 | u64::from(u32::MAX))
    }
}

/// Where a value lies among the stored ones.
pub struct StoredPosition {
    /// How many of them are less.
    pub rank: u32,
    /// Whether it is one of them.
    pub is_stored: bool,
    pub key: Vec<u8>,
}

impl StoredPosition {
    /// How the stored value of `rank` compares with this one.
    fn order_of(&self, rank: u32) -> Ordering {
        rank.cmp(&self.rank).then(if self.is_stored { Ordering::Equal } else { Ordering::Greater })
    }
}
