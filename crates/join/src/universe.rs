//! All the values that a query can meet: the dictionary's, and those that the query makes itself.

use std::cmp::Ordering;

use quadrille_format::dictionary::{DictionaryEncoder, Run, Shape};
use quadrille_format::{BitOrder, Code, Span, Value, Vector, key};
use quadrille_reader::{Damage, Dictionary, Image};
use quadrille_spill::{Collected, KeySorter, Overflow, Space};

use crate::JoinError;
use crate::error::Outcome;

/// The database's dictionary, with a *layer* for each set of values that it lacks: the constants in
/// heads, and the aggregates of each derived relation. A layer's ranks follow all before it, so
/// every value still has one code, but the codes of layers say nothing of order.
pub struct Universe<'a> {
    stored: Dictionary<'a>,
    layers: Vec<Layer>,
    ranks: u32,
    null: Option<Code>,
}

struct Layer {
    first_rank: u32,
    image: Image,
    shape: Shape,
}

impl Layer {
    fn dictionary(&self) -> Dictionary<'_> {
        Dictionary::new(&self.image, self.shape)
    }
}

/// The bytes written to `stream`, to read in place.
pub fn image_of(stream: Overflow) -> std::io::Result<Image> {
    match stream.finish()? {
        Collected::Memory(bytes) => Ok(Image::from_bytes(bytes)),
        Collected::File(file) => Image::map(&file),
    }
}

impl<'a> Universe<'a> {
    pub fn new(stored: Dictionary<'a>) -> Result<Self, Damage> {
        Ok(Self { stored, layers: Vec::new(), ranks: stored.shape().ranks(), null: stored.null()? })
    }

    pub fn stored(&self) -> Dictionary<'a> {
        self.stored
    }

    /// The code of null, if anything is null.
    pub fn null(&self) -> Option<Code> {
        self.null
    }

    /// The bits that every code fits.
    pub fn width(&self) -> u32 {
        self.ranks.saturating_sub(1).max(1).ilog2() + 1
    }

    /// Whether the codes in `span` sort as their values do.
    pub fn is_ordered(&self, span: Span) -> bool {
        self.stored.shape().bit_order == BitOrder::Msb && span.max < self.stored.shape().ranks()
    }

    /// A number that sorts as the value of `code` does, if all codes have one.
    pub fn sort_rank(&self, code: Code) -> Option<u32> {
        self.layers.is_empty().then(|| self.stored.shape().rank(code))
    }

    pub fn code(&self, value: &Value<'_>) -> Result<Option<Code>, Damage> {
        for layer in &self.layers {
            if let Some(Code(rank)) = layer.dictionary().code(value)? {
                return Ok(Some(self.stored.shape().code(layer.first_rank + rank)));
            }
        }
        self.stored.code(value)
    }

    pub fn value<'b>(&self, code: Code, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, Damage> {
        let rank = self.stored.shape().rank(code);
        match self.layers.iter().rfind(|layer| layer.first_rank <= rank) {
            Some(layer) => layer.dictionary().value(rank - layer.first_rank, buffer),
            None => self.stored.value(rank, buffer),
        }
    }

    /// The key of the value of `code`.
    pub fn key(&self, code: Code) -> Result<Vec<u8>, Damage> {
        Ok(key::of(&self.value(code, &mut Vec::new())?))
    }

    /// How the values of two codes compare.
    ///
    /// Under [`BitOrder::Lsb`] a span also holds codes of no value, and a cell can shrink to one of
    /// those. It has no match, so any order will do for it; but it is no sign of damage.
    #[inline]
    pub fn compare(&self, left: Code, right: Code) -> Result<Ordering, Damage> {
        let [left_rank, right_rank] = [left, right].map(|code| self.stored.shape().rank(code));
        if self.is_in_layer(left_rank.max(right_rank)) {
            return Ok(self.key(left)?.cmp(&self.key(right)?));
        }
        Ok(left_rank.cmp(&right_rank))
    }

    /// The same against a value that has this `key`, and that the dictionary lacks at `rank`.
    pub fn compare_absent(&self, code: Code, key: &[u8], rank: u32) -> Result<Ordering, Damage> {
        match self.stored.shape().rank(code) {
            own if self.is_in_layer(own) => Ok(self.key(code)?[..].cmp(key)),
            own => Ok(own.cmp(&rank).then(Ordering::Greater)),
        }
    }

    #[inline]
    fn is_in_layer(&self, rank: u32) -> bool {
        (self.stored.shape().ranks()..self.ranks).contains(&rank)
    }

    /// Appends the values of `codes` to `out`.
    #[inline(always)]
    pub fn decode(&self, codes: &[u32], out: &mut Vector) -> Result<(), Damage> {
        if self.layers.is_empty() {
            return self.stored.decode(codes, out);
        }
        let mut buffer = Vec::new();
        codes
            .iter()
            .try_for_each(|&code| self.stored.push(&self.value(Code(code), &mut buffer)?, out))
    }

    /// Gives codes to the values whose keys are in `keys`. None may have a code yet.
    pub fn add_layer(&mut self, keys: KeySorter, space: &Space) -> Outcome {
        let mut blocks = Overflow::new(space.share(2));
        let mut index = Vec::new();
        let mut encoder = DictionaryEncoder::new(&mut blocks, &mut index, Vec::new())?;
        let (mut stored, mut previous) = (0u32, Vec::new());
        keys.finish(|key| -> Outcome {
            if key != previous {
                if stored == u32::MAX - self.ranks {
                    return Err(JoinError::Overflow(
                        "the query makes more distinct values than there are codes",
                    )
                    .into());
                }
                encoder.push(key)?;
                key.clone_into(&mut previous);
                stored += 1;
            }
            Ok(())
        })?;
        if stored > 0 {
            let shape = Shape {
                blocks: 0,
                index: encoder.finish()?,
                stored,
                run: Run::default(),
                bit_order: BitOrder::Msb,
            };
            std::io::Write::write_all(&mut blocks, &index)?;
            self.layers.push(Layer { first_rank: self.ranks, image: image_of(blocks)?, shape });
            self.ranks += stored;
            self.null = self.code(&Value::Null)?;
        }
        Ok(())
    }
}
