//! From values to codes and back.

use std::cmp::Ordering;
use std::ops::Range;

use quadrille_format::dictionary::{
    self, BLOCK_VALUES, DictionaryShape, LaterKeys, RESTART, Stored,
};
use quadrille_format::symbols::{SYMBOL_BYTES, Symbols};
use quadrille_format::{BitOrder, Code};
use quadrille_value::decimal::Decimal;
use quadrille_value::{Kind, Malformed, Type, Value, ValueSet, Vector, key};

use crate::search_cache::{Hint, SearchCache};
use crate::{Image, PageError, version1};

/// A search of a remote dictionary asks for the blocks of this many steps at once. Each more would
/// double the bytes.
const LEVELS_AHEAD: usize = 5;
/// The start of a block, which says where its symbol table is.
const HEAD_BYTES: u64 = 32;

/// A dictionary, searched in place.
#[derive(Clone, Copy)]
pub struct Dictionary<'a> {
    image: &'a Image,
    shape: DictionaryShape,
    version: u32,
    hints: Option<&'a SearchCache>,
}

/// Where a value is, or would be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SearchResult {
    /// How many values are less.
    pub rank: u32,
    /// Whether the value has that rank itself.
    pub present: bool,
}

/// The key that was read last, and where.
#[derive(Default)]
pub struct LastKey<'a> {
    key: Vec<u8>,
    place: u32,
    later: Option<LaterKeys<'a>>,
}

/// The integer just below `value`, if that is a number between two integers.
fn floor_of_fraction(value: &Value<'_>) -> Option<i64> {
    match *value {
        Value::Float(float) => {
            (float.is_finite() && float.fract() != 0.0).then(|| float.floor() as i64)
        }
        Value::Decimal(units, scale) => match Decimal::new(units, scale)?.parts() {
            (whole, 1..) => whole.try_into().ok(),
            _ => None,
        },
        _ => None,
    }
}

impl<'a> Dictionary<'a> {
    /// The dictionary of this shape in `image`, which has this `version` of the format.
    pub fn new(image: &'a Image, shape: DictionaryShape, version: u32) -> Self {
        Self { image, shape, version, hints: None }
    }

    pub(crate) fn with_hints(self, hints: &'a SearchCache) -> Self {
        Self { hints: Some(hints), ..self }
    }

    /// Whether the ranks of RDF literals follow their values, and not their spellings.
    pub fn orders_literals(&self) -> bool {
        self.version != version1::VERSION
    }

    /// How ranks map to codes, and how many there are.
    pub fn shape(&self) -> &DictionaryShape {
        &self.shape
    }

    /// The bytes that the dictionary takes.
    pub fn size(&self) -> u64 {
        let entries = u64::from(self.shape.stored).div_ceil(BLOCK_VALUES as u64) + 1;
        self.shape.index.saturating_sub(self.shape.blocks).saturating_add(8 * entries)
    }

    /// The value of a rank, as [`key::decode`] gives it. Text is assembled in `buffer`.
    #[inline]
    pub fn value<'b>(&self, rank: u32, buffer: &'b mut Vec<u8>) -> Result<Value<'b>, PageError> {
        match self.stored(rank, usize::MAX, buffer)? {
            Stored::Value(value) => Ok(value),
            Stored::Key(_) => {
                key::decode(buffer).map_err(|Malformed(problem)| self.damage(problem))
            }
        }
    }

    /// The same for one of several ranks, which may follow the `last` in its block. That is then read on from there.
    #[inline]
    pub fn next_value<'b>(
        &self,
        rank: u32,
        last: &'b mut LastKey<'a>,
    ) -> Result<Value<'b>, PageError> {
        let LastKey { key, place, later } = last;
        let wanted = self.place_of(rank).filter(|&wanted| wanted < self.shape.stored);
        let is_near = |&wanted: &u32| {
            wanted.wrapping_sub(*place) < RESTART as u32 / 2
                && wanted / BLOCK_VALUES as u32 == *place / BLOCK_VALUES as u32
        };
        if let (Some(wanted), Some(keys)) = (wanted.filter(is_near), later.as_mut()) {
            (*place..wanted)
                .try_for_each(|_| keys.advance(key))
                .map_err(|Malformed(problem)| self.damage(problem))?;
        } else {
            match self.stored(rank, usize::MAX, key)? {
                Stored::Value(value) => return Ok(value),
                Stored::Key(keys) => *later = Some(keys),
            }
        }
        *place = wanted.unwrap_or_default();
        key::decode(key).map_err(|Malformed(problem)| self.damage(problem))
    }

    /// The value of a rank, of whose key only `enough` bytes are needed.
    #[inline]
    fn stored(
        &self,
        rank: u32,
        enough: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Stored<'a>, PageError> {
        let DictionaryShape { range, stored, .. } = self.shape;
        let Some(place) = self.place_of(rank) else {
            return Ok(Stored::Value(Value::Int(range.first + i64::from(rank - range.rank))));
        };
        if place >= stored {
            return Err(self.damage("a row holds a code that the dictionary lacks"));
        }
        let block = place as usize / BLOCK_VALUES;
        let place = place as usize % BLOCK_VALUES;
        let (offset, bytes) =
            self.image.read_entry(self.shape.index, block as u64, self.shape.blocks)?;
        let blame = |problem| PageError::at(offset, problem);
        let table = dictionary::table_distance(bytes).map_err(blame)?;
        let symbols = table.map(|back| self.image.read_symbols(offset.saturating_sub(back.into())));
        dictionary::read(bytes, symbols.transpose()?, place, enough, buffer).map_err(blame)
    }

    /// The place of a rank among the values that are stored in blocks, unless it is in the range.
    #[inline(always)]
    fn place_of(&self, rank: u32) -> Option<u32> {
        let range = self.shape.range;
        match rank.checked_sub(range.rank) {
            Some(step) if step < range.len => None,
            Some(_) => Some(rank - range.len),
            None => Some(rank),
        }
    }

    /// The block that has the value of a rank, if any does.
    fn block_of(&self, rank: u32) -> Option<u64> {
        let place = self.place_of(rank).filter(|&place| place < self.shape.stored)?;
        Some(u64::from(place) / BLOCK_VALUES as u64)
    }

    /// Asks for all of it if it has at most this many `bytes`, or else for its index if that has;
    /// and for its start, which says whether anything is null.
    pub(crate) fn request_top(&self, bytes: u64) {
        let DictionaryShape { blocks, index, .. } = self.shape;
        let end = blocks.saturating_add(self.size());
        let start = [blocks, index].into_iter().find(|&start| end.saturating_sub(start) <= bytes);
        self.image.request(start.map_or(index..index.saturating_add(1), |start| start..end));
        self.image.request(blocks..index.min(blocks.saturating_add(bytes / 8)));
    }

    /// Has the values of `codes` fetched together, if the file is remote. Other codes are ignored.
    #[inline(always)]
    pub fn request(&self, codes: impl IntoIterator<Item = Code>) -> Result<(), PageError> {
        if !self.image.is_remote() {
            return Ok(());
        }
        self.request_ranks(&mut codes.into_iter().map(|code| self.shape.rank(code)))
    }

    /// The index, the blocks and their symbol tables each take one round trip.
    #[cold]
    fn request_ranks(&self, ranks: &mut dyn Iterator<Item = u32>) -> Result<(), PageError> {
        let (image, DictionaryShape { index, blocks, .. }) = (self.image, self.shape);
        let mut lacking = Vec::new();
        for block in ranks.filter_map(|rank| self.block_of(rank)) {
            // An entry that is on its way is not waited for until the others have been asked for.
            let is_here = image.is_touched(index.saturating_add(8 * block))
                && image.is_touched(image.extent_of_entry(index, block, blocks)?.start);
            lacking.extend((!is_here && lacking.last() != Some(&block)).then_some(block));
        }
        lacking.sort_unstable();
        lacking.dedup();
        let mut tables = Vec::new();
        for Range { start, end } in image.request_entries(index, &lacking, blocks)? {
            let head = image.read(start, end.wrapping_sub(start).min(HEAD_BYTES))?;
            let back = dictionary::table_distance(head)
                .map_err(|problem| PageError::at(start, problem))?;
            tables.extend(back.map(|back| start.saturating_sub(back.into())));
        }
        let most = Symbols::size(u8::MAX) as u64;
        tables.into_iter().for_each(|table| image.request(table..table + most));
        Ok(())
    }

    /// Asks a remote file for all that the next steps of a search in `ranks` may read, unless the
    /// first of them, at `middle`, has its block.
    #[cold]
    fn look_ahead(&self, ranks: Range<u32>, middle: u32) -> Result<(), PageError> {
        let DictionaryShape { index, blocks, .. } = self.shape;
        let Some(block) = self.block_of(middle) else { return Ok(()) };
        if !self.image.is_entry_cold(index, block, blocks)? {
            return Ok(());
        }
        let (mut probes, mut parts) = (vec![middle], vec![ranks]);
        for _ in 0..LEVELS_AHEAD {
            for part in std::mem::take(&mut parts).into_iter().filter(|part| !part.is_empty()) {
                let middle = self.middle_of(part.clone());
                probes.push(middle);
                parts.extend([part.start..middle, middle + 1..part.end]);
            }
        }
        self.request_ranks(&mut probes.into_iter())
    }

    /// Where a search cuts some `ranks`. A key at a restart is read without those before it, so
    /// those are tried first.
    #[inline(always)]
    fn middle_of(&self, ranks: Range<u32>) -> u32 {
        let (half, range) = (u32::midpoint(ranks.start, ranks.end), self.shape.range);
        let place = if half < range.rank { half } else { half.saturating_sub(range.len) };
        Some(half - place % RESTART as u32).filter(|&rank| rank >= ranks.start).unwrap_or(half)
    }

    /// The rank of `value`, if it is one of the integers that need no search.
    #[inline]
    pub fn rank_in_range(&self, value: &Value<'_>) -> Option<u32> {
        self.shape.range.rank_of(Kind::from(Type::Int).word(value)? as i64)
    }

    /// Searches for `value`.
    #[inline]
    pub fn find(&self, value: &Value<'_>) -> Result<SearchResult, PageError> {
        if let Some(rank) = self.rank_in_range(value) {
            return Ok(SearchResult { rank, present: true });
        }
        let mut key = Vec::new();
        self.write_key(value, &mut key);
        self.search(&key)
    }

    /// Appends the key that `value` has here.
    #[inline]
    pub fn write_key(&self, value: &Value<'_>, out: &mut Vec<u8>) {
        match self.orders_literals() {
            true => key::encode(value, out),
            false => key::encode(&version1::stored_form(value), out),
        }
    }

    /// The ranks of the values in `set`. The ranges ascend, and may be empty.
    pub fn ranks(&self, set: &ValueSet) -> Result<Vec<Range<u32>>, PageError> {
        let rank = |cut: &[u8]| {
            // Most cuts are at a value or just past one, and that may need no search.
            let at = |key| {
                key::decode(key).ok().filter(|value| matches!(value, Value::Int(_) | Value::Null))
            };
            Ok(match (at(cut), cut.strip_suffix(&[0]).and_then(at)) {
                (Some(value), _) => self.find(&value)?.rank,
                (_, Some(Value::Null)) => self.null()?.is_some().into(),
                (_, Some(value)) => {
                    self.find(&value).map(|found| found.rank + u32::from(found.present))?
                }
                _ => self.search(cut)?.rank,
            })
        };
        set.ranges().iter().map(|range| Ok(rank(&range.start)?..rank(&range.end)?)).collect()
    }

    /// Searches for the value with a key.
    pub fn search(&self, wanted: &[u8]) -> Result<SearchResult, PageError> {
        let hint = self.hints.map(|hints| hints.of(wanted));
        let likely = hint.as_ref().and_then(Hint::rank);
        let found = self.bisect(wanted, likely)?;
        hint.iter().filter(|_| likely != Some(found.rank)).for_each(|hint| hint.set(found.rank));
        Ok(found)
    }

    /// The same, starting from the rank that the key is `likely` to have.
    fn bisect(&self, wanted: &[u8], likely: Option<u32>) -> Result<SearchResult, PageError> {
        let (mut buffer, mut key) =
            (Vec::with_capacity(wanted.len() + 2 * SYMBOL_BYTES), Vec::new());
        let (mut low, mut high, range) = (0, self.shape.ranks(), self.shape.range);
        // Two looks tell if it lies outside the range, which may have most of the ranks.
        let ends =
            range.len.checked_sub(1).into_iter().flat_map(|last| [range.rank + last, range.rank]);
        let mut first =
            likely.into_iter().flat_map(|rank| [rank, rank.wrapping_sub(1)]).chain(ends);
        while low < high {
            let known = first.find(|rank| (low..high).contains(rank));
            let middle = known.unwrap_or_else(|| self.middle_of(low..high));
            if self.image.is_remote() {
                self.look_ahead(low..high, middle)?;
            }
            let found = match self.stored(middle, wanted.len() + 1, &mut buffer)? {
                Stored::Key(_) => &buffer,
                Stored::Value(value) => {
                    key.clear();
                    key::encode(&value, &mut key);
                    &key
                }
            };
            match found[..].cmp(wanted) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(SearchResult { rank: middle, present: true }),
            }
        }
        Ok(SearchResult { rank: low, present: false })
    }

    /// The code of `value`, if it has one.
    #[inline]
    pub fn code(&self, value: &Value<'_>) -> Result<Option<Code>, PageError> {
        let range = self.shape.range;
        if let Some(whole) = floor_of_fraction(value)
            && range.rank_of(whole).is_some_and(|rank| rank + 1 < range.rank + range.len)
        {
            return Ok(None);
        }
        let found = self.find(value)?;
        Ok(found.present.then(|| self.shape.code(found.rank)))
    }

    /// The code of null, if it has one. Null is the least value, so that is 0 in either bit order.
    pub fn null(&self) -> Result<Option<Code>, PageError> {
        let least_is_null =
            self.shape.ranks() > 0 && self.value(0, &mut Vec::new())? == Value::Null;
        Ok(least_is_null.then_some(Code(0)))
    }

    /// Appends the values of `codes` to `out`, if all are integers that need no search.
    #[inline(always)]
    pub fn decode_range(&self, codes: &[Code], out: &mut Vector) -> bool {
        let range = self.shape.range;
        let greatest_step =
            codes.iter().fold(0, |step, code| code.0.wrapping_sub(range.rank).max(step));
        if out.kind() == Type::Int
            && self.shape.bit_order == BitOrder::Msb
            && greatest_step < range.len
        {
            out.extend_words(
                codes.iter().map(|&code| range.first + i64::from(code.0 - range.rank)),
            );
            return true;
        }
        false
    }

    /// Appends the values of `codes` to `out`.
    #[inline(always)]
    pub fn decode(&self, codes: &[Code], out: &mut Vector) -> Result<(), PageError> {
        if self.decode_range(codes, out) {
            return Ok(());
        }
        self.request(codes.iter().copied())?;
        let mut last = LastKey::default();
        codes.iter().try_for_each(|&code| {
            self.push(&self.next_value(self.shape.rank(code), &mut last)?, out)
        })
    }

    /// Appends a decoded value to the vector of its column.
    #[inline]
    pub fn push(&self, value: &Value<'_>, out: &mut Vector) -> Result<(), PageError> {
        if out.push(value) {
            Ok(())
        } else {
            Err(self.damage("a value is not of its column's type"))
        }
    }

    pub(crate) fn damage(&self, problem: &'static str) -> PageError {
        PageError::at(self.shape.blocks.min(self.image.size()), Malformed(problem))
    }
}
