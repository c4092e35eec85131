//! A batch of rows waiting in the spool, before its values have codes.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::io;

use hashbrown::HashTable;
use quadrille_format::{Type, Value, Vector, key};
use quadrille_spill::{Blob, Spool};
use zerocopy::IntoBytes;

/// The waiting rows of one batch.
pub struct Chunk {
    pub rows: usize,
    pub columns: Vec<Staged>,
}

/// One column of a chunk.
pub struct Staged {
    /// The least and greatest number, if all numbers are whole and there is one.
    pub ints: Option<(i64, i64)>,
    /// Whether some number is not a whole one.
    pub fractions: bool,
    form: Form,
}

enum Form {
    /// Integers close together: each one's distance from the least.
    Offsets(Blob),
    /// Anything else.
    Keyed { keys: Blob, places: Blob },
}

/// A column as its distinct keys, and each row's place among them.
#[derive(Default)]
pub struct Keyed {
    /// Each key follows its length.
    keys: Vec<u8>,
    pub places: Vec<u32>,
}

pub fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|word| u32::from_ne_bytes(*word))
}

fn first_key(keys: &[u8]) -> Option<&[u8]> {
    let (len, rest) = keys.split_first_chunk()?;
    Some(&rest[..u32::from_ne_bytes(*len) as usize])
}

impl Keyed {
    fn new<'v>(values: impl Iterator<Item = Value<'v>>) -> Self {
        let (mut keyed, mut key) = (Self::default(), Vec::new());
        // Each distinct key's offset in `keys`, and its place.
        let mut seen: HashTable<(u32, u32)> = HashTable::new();
        let hasher = foldhash::fast::RandomState::default();
        for value in values {
            key.clear();
            key::encode(&value, &mut key);
            let known = |&(offset, _): &(u32, u32)| {
                first_key(&keyed.keys[offset as usize..]).unwrap_or_default()
            };
            let fresh = (keyed.keys.len() as u32, seen.len() as u32);
            let entry = seen.entry(
                hasher.hash_one(&key[..]),
                |entry| known(entry) == key,
                |entry| hasher.hash_one(known(entry)),
            );
            let place = entry.or_insert(fresh).get().1;
            if place == fresh.1 {
                keyed.keys.extend((key.len() as u32).to_ne_bytes());
                keyed.keys.extend_from_slice(&key);
            }
            keyed.places.push(place);
        }
        keyed
    }

    /// The distinct keys, by place.
    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.keys[..];
        std::iter::from_fn(move || first_key(rest).inspect(|key| rest = &rest[4 + key.len()..]))
    }
}

/// The whole number that `key` stands for.
pub fn int_of(key: &[u8]) -> Option<i64> {
    match key::is_number(key).then(|| key::decode(key)) {
        Some(Ok(Value::Int(int))) => Some(int),
        _ => None,
    }
}

fn extremes(ints: impl Iterator<Item = i64>) -> Option<(i64, i64)> {
    let (min, max) =
        ints.fold((i64::MAX, i64::MIN), |(min, max), int| (min.min(int), max.max(int)));
    (min <= max).then_some((min, max))
}

impl Staged {
    pub fn new(vector: &Vector, spool: &Spool) -> io::Result<Self> {
        if let Some(ints) = vector.ints()
            && let Some((min, max)) = extremes(ints.iter().copied())
            && max.abs_diff(min) <= u32::MAX.into()
        {
            let offsets: Vec<u32> = ints.iter().map(|int| int.abs_diff(min) as u32).collect();
            let form = Form::Offsets(spool.put(offsets.as_bytes())?);
            return Ok(Self { ints: Some((min, max)), fractions: false, form });
        }
        let keyed = Keyed::new(vector.iter());
        let fractions = vector.kind() == Type::Float
            && keyed.keys().any(|key| key::is_number(key) && int_of(key).is_none());
        let form = Form::Keyed {
            keys: spool.put(&keyed.keys)?,
            places: spool.put(keyed.places.as_bytes())?,
        };
        Ok(Self { ints: extremes(keyed.keys().filter_map(int_of)), fractions, form })
    }

    /// Whether the column is held as offsets, so that all its values are integers.
    pub fn is_offsets(&self) -> bool {
        matches!(self.form, Form::Offsets(_))
    }

    /// The least integer and the bytes of each row's distance from it, if the column is held so.
    pub fn offsets(&self, spool: &Spool) -> io::Result<Option<(i64, Cow<'_, [u8]>)>> {
        match (&self.form, self.ints) {
            (Form::Offsets(offsets), Some((min, _))) => Ok(Some((min, spool.get(offsets)?))),
            _ => Ok(None),
        }
    }

    /// The column as keys. The places are the same on every call.
    pub fn keyed(&self, spool: &Spool) -> io::Result<Keyed> {
        match &self.form {
            Form::Keyed { keys, places } => Ok(Keyed {
                keys: spool.get(keys)?.into_owned(),
                places: words(&spool.get(places)?).collect(),
            }),
            Form::Offsets(offsets) => {
                let min = self.ints.map_or(0, |(min, _)| min);
                Ok(Keyed::new(
                    words(&spool.get(offsets)?).map(|offset| Value::Int(min + i64::from(offset))),
                ))
            }
        }
    }
}
