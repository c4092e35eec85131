//! One column of a batch, waiting in the spool for its values to get codes.

use std::hash::BuildHasher;
use std::io;

use hashbrown::HashTable;
use quadrille_format::dictionary::{DictionaryShape, IntRange};
use quadrille_spill::{Blob, KeyList, KeyRun, Spool, Tape};
use quadrille_value::{Type, Value, Vector, key};

/// The word of a null among distances.
const NULL: u32 = u32::MAX;

/// A column with one word for each row.
pub struct StagedColumn {
    /// The least and greatest whole number, if there is one.
    pub ints: Option<(i64, i64)>,
    /// Whether some number is not a whole one.
    pub fractions: bool,
    pub rows: usize,
    words: Blob<u32>,
    form: WordKind,
}

/// What a word is.
enum WordKind {
    /// The distance from the least integer, or [`NULL`].
    Distance { least: i64, nulls: bool },
    /// The place among the column's distinct keys, which are sorted.
    Place(KeyRun),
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

impl StagedColumn {
    pub fn new(vector: &Vector, spool: &Spool) -> io::Result<Self> {
        let int = |value| if let Value::Int(int) = value { Some(int) } else { None };
        let distances = match vector.ints() {
            Some(ints) => Self::of_distances(ints.iter().copied().map(Some), spool)?,
            None if vector.kind() == Type::Int => {
                Self::of_distances((0..vector.len()).map(|row| int(vector.get(row))), spool)?
            }
            None => None,
        };
        distances.map_or_else(|| Self::of_places(vector.iter(), spool), Ok)
    }

    /// Integers and nulls as distances, if they are close enough together.
    fn of_distances(
        ints: impl Iterator<Item = Option<i64>> + Clone,
        spool: &Spool,
    ) -> io::Result<Option<Self>> {
        let close = |&(min, max): &(i64, i64)| max.abs_diff(min) < NULL.into();
        let Some((least, greatest)) = extremes(ints.clone().flatten()).filter(close) else {
            return Ok(None);
        };
        let words: Vec<u32> =
            ints.map(|int| int.map_or(NULL, |int| int.abs_diff(least) as u32)).collect();
        Ok(Some(Self {
            ints: Some((least, greatest)),
            fractions: false,
            rows: words.len(),
            words: spool.put(&words)?,
            form: WordKind::Distance { least, nulls: words.contains(&NULL) },
        }))
    }

    fn of_places<'v>(values: impl Iterator<Item = Value<'v>>, spool: &Spool) -> io::Result<Self> {
        let (mut keys, mut words) = number_distinct(values);
        keys.sort(1);
        let mut places = vec![0; keys.keys().len()];
        (0..).zip(keys.tags()).for_each(|(place, number)| places[number as usize] = place);
        words.iter_mut().for_each(|word| *word = places[*word as usize]);
        let mut fractions = false;
        let numbers = keys.keys().filter(|key| key::is_number(key)).map(int_of);
        let ints = extremes(numbers.inspect(|int| fractions |= int.is_none()).flatten());
        Ok(Self {
            ints,
            fractions,
            rows: words.len(),
            words: spool.put(&words)?,
            form: WordKind::Place(KeyRun::of(keys.keys(), spool)?),
        })
    }

    /// Passes each of the column's integers to `visit`, once or more.
    pub fn for_each_int(&self, spool: &Spool, mut visit: impl FnMut(i64)) -> io::Result<()> {
        match self.form {
            WordKind::Distance { least, .. } => {
                let mut words = Vec::new();
                spool.read(&self.words, &mut words)?;
                words.into_iter().filter_map(|word| int_at(least, word)).for_each(visit);
                Ok(())
            }
            WordKind::Place(ref keys) => {
                keys.for_each(spool, |key| int_of(key).into_iter().for_each(&mut visit))
            }
        }
    }

    /// Parts the column from the keys whose ranks it needs, given the dictionary's `range`.
    pub fn part(
        self,
        range: IntRange,
        spool: &Spool,
    ) -> io::Result<(RankedColumn, Option<KeyRun>)> {
        let (least, keys) = match self.form {
            WordKind::Place(keys) => (None, Some(keys)),
            WordKind::Distance { least, nulls } if range.len > 0 => {
                let null = nulls.then(|| KeyRun::of([&key::of(&Value::Null)[..]], spool));
                (Some(least), null.transpose()?)
            }
            WordKind::Distance { least, .. } => {
                let values = spool.take(self.words)?.into_iter().map(|word| int_at(least, word));
                return Self::of_places(values.map(Value::from), spool)?.part(range, spool);
            }
        };
        Ok((RankedColumn { words: self.words, least, ranks: Tape::default() }, keys))
    }
}

fn int_at(least: i64, word: u32) -> Option<i64> {
    (word != NULL).then(|| least + i64::from(word))
}

/// The distinct keys of `values`, tagged 0, 1 and so on, and the tag of each value.
fn number_distinct<'v>(values: impl Iterator<Item = Value<'v>>) -> (KeyList<u32>, Vec<u32>) {
    let (mut keys, mut key) = (KeyList::default(), Vec::new());
    let mut seen: HashTable<u32> = HashTable::with_capacity(values.size_hint().0);
    let hasher = foldhash::fast::RandomState::default();
    let numbers = values.map(|value| {
        key.clear();
        key::encode(&value, &mut key);
        let fresh = seen.len() as u32;
        let entry = seen.entry(
            hasher.hash_one(&key[..]),
            |&known| keys.get(known as usize) == key,
            |&known| hasher.hash_one(keys.get(known as usize)),
        );
        let number = *entry.or_insert(fresh).get();
        if number == fresh {
            keys.push(&key, number);
        }
        number
    });
    let numbers = numbers.collect();
    (keys, numbers)
}

/// A column whose keys have gone to the dictionary.
pub struct RankedColumn {
    words: Blob<u32>,
    /// The least integer, if the words are distances within the range.
    least: Option<i64>,
    /// The ranks of the keys that [`StagedColumn::part`] took.
    pub ranks: Tape<u32>,
}

impl RankedColumn {
    /// The code of each row.
    pub fn into_codes(self, shape: &DictionaryShape, spool: &Spool) -> io::Result<Vec<u32>> {
        let mut codes = Vec::new();
        self.ranks.drain(spool, |ranks| {
            codes.extend(ranks.iter().map(|&rank| shape.code(rank).0));
            io::Result::Ok(())
        })?;
        let mut words = spool.take(self.words)?;
        match self.least.and_then(|least| shape.range.rank_of(least)) {
            Some(base) => words.iter_mut().for_each(|word| {
                *word = if *word == NULL { codes[0] } else { shape.code(base + *word).0 };
            }),
            None => words.iter_mut().for_each(|word| *word = codes[*word as usize]),
        }
        Ok(words)
    }
}
