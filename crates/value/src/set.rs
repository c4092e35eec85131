//! Sets of values, as ranges of their keys: what a condition on one column comes to.

use std::cmp::Ordering;
use std::ops::{Range, RangeInclusive};

use quadrille_kernel::Kernel;

use crate::key::{self, LITERAL, STRING};
use crate::{Kind, Type, Value, Vector, zone_map};

/// Greater than every key, and than every byte that follows the value in a literal's key.
const END: u8 = u8::MAX;

/// With more ranges than this, searching them for each word beats a vector pass for each range.
const MAX_VECTOR_RANGES: usize = 16;

/// Some values. Null may be one of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ValueSet {
    /// They ascend, and none is empty or touches another.
    ranges: Vec<Range<Vec<u8>>>,
}

/// The least byte string that is greater than `key`.
fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

impl ValueSet {
    fn of_ranges(ranges: impl IntoIterator<Item = Range<Vec<u8>>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches && next.end > kept.end {
                kept.end = std::mem::take(&mut next.end);
            }
            touches
        });
        Self { ranges }
    }

    /// Those of the three ranges between `cuts` that `wanted` picks by their order.
    fn of_cuts(cuts: [Vec<u8>; 4], wanted: impl Fn(Ordering) -> bool) -> Self {
        let sides = cuts.windows(2).zip([Ordering::Less, Ordering::Equal, Ordering::Greater]);
        let sides = sides.filter(|&(_, side)| wanted(side));
        Self::of_ranges(sides.map(|(ends, _)| ends[0].clone()..ends[1].clone()))
    }

    /// Just `value`, which may be null.
    pub fn only(value: &Value<'_>) -> Self {
        let key = key::of(value);
        Self::of_ranges([key.clone()..successor(&key)])
    }

    /// The values, other than null, whose order against `value` is `wanted`.
    pub fn ordered(value: &Value<'_>, wanted: impl Fn(Ordering) -> bool) -> Self {
        let (key, past_null) = (key::of(value), successor(&key::of(&Value::Null)));
        let past = successor(&key);
        let cuts = [past_null.clone(), key.max(past_null), past, vec![END]];
        Self::of_cuts(cuts, wanted)
    }

    /// The same for RDF terms, which compare by value. A term of another class has no order.
    pub fn ordered_terms(value: &Value<'_>, wanted: impl Fn(Ordering) -> bool) -> Self {
        let mut key = Vec::new();
        key::encode_by_value(value, &mut key);
        let class = key[0];
        if class == STRING {
            return Self::of_cuts(
                [vec![STRING], key.clone(), successor(&key), vec![LITERAL]],
                wanted,
            );
        }
        let equal = key::literals_from(&key);
        let past = [&equal[..], &[END]].concat();
        Self::of_cuts([vec![LITERAL, class], equal, past, vec![LITERAL, class + 1]], wanted)
    }

    /// The values in any of `sets`.
    pub fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        Self::of_ranges(sets.into_iter().flat_map(|set| set.ranges))
    }

    /// The values in all of `sets`.
    pub fn intersection(sets: impl IntoIterator<Item = Self>) -> Self {
        let mut sets = Vec::from_iter(sets);
        match sets.len() {
            1 => sets.remove(0),
            _ => Self::union(sets.into_iter().map(Self::complement)).complement(),
        }
    }

    /// All other values.
    #[must_use]
    pub fn complement(self) -> Self {
        let (starts, ends): (Vec<_>, Vec<_>) =
            self.ranges.into_iter().map(|range| (range.start, range.end)).unzip();
        let gaps = [key::of(&Value::Null)]
            .into_iter()
            .chain(ends)
            .zip(starts.into_iter().chain([vec![END]]));
        Self::of_ranges(gaps.map(|(start, end)| start..end))
    }

    /// The ranges of its keys. Their ends need not be the keys of values.
    pub fn ranges(&self) -> &[Range<Vec<u8>>] {
        &self.ranges
    }

    /// Whether it has the value with this key.
    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        let near = self.ranges.get(self.ranges.partition_point(|range| &range.end[..] <= key));
        near.is_some_and(|range| &range.start[..] <= key)
    }
}

/// A [`ValueSet`], made ready to test the values of one kind.
#[derive(Clone, Debug)]
pub struct Test {
    set: ValueSet,
    kind: Kind,
    has_null: bool,
    /// For a kind that has words, those in the set.
    words: Vec<RangeInclusive<i128>>,
    /// Ranges that hold the abbreviation of every value in the set. Both their ends ascend.
    abbreviations: Vec<RangeInclusive<i64>>,
}

/// The least word of `kind` whose key is not less than `cut`, if there is one.
fn first_word_from(cut: &[u8], kind: Kind) -> Option<i128> {
    let reaches = |word: i128| &key::of(&kind.value(word))[..] >= cut;
    let (mut low, mut high) = kind.words().into_inner();
    // Most cuts are at one end of all values, or at a value of the kind, or just past one.
    let keys = [cut, cut.strip_suffix(&[0]).unwrap_or(cut)];
    match keys.into_iter().find_map(|key| key::decode(key).ok()) {
        _ if cut == [END] => return None,
        Some(Value::Null) => return Some(low),
        Some(value)
            if let Some(near) = kind.word(&value)
                && reaches(near.saturating_add(1).min(high)) =>
        {
            (low, high) = (near, near.saturating_add(1).min(high));
        }
        _ if !reaches(high) => return None,
        _ => {}
    }
    while low < high && !reaches(low) {
        let middle = low.wrapping_add((high.abs_diff(low) / 2) as i128);
        if reaches(middle) { (low, high) = (low + 1, middle) } else { low = middle + 1 }
    }
    Some(low)
}

impl Test {
    /// The test of whether values of `kind` are in `set`.
    pub fn new(set: ValueSet, kind: Kind) -> Self {
        let words = |range: &Range<Vec<u8>>| {
            let last = match first_word_from(&range.end, kind) {
                Some(past) => past.checked_sub(1)?,
                None => *kind.words().end(),
            };
            Some(first_word_from(&range.start, kind)?..=last).filter(|words| !words.is_empty())
        };
        let has_words = !kind.is_string() && kind != Type::Null;
        let words: Vec<_> = set.ranges.iter().filter(|_| has_words).filter_map(words).collect();
        let of_cut = |cut: &[u8]| match cut {
            [STRING, string @ ..] => zone_map::of_string(string),
            [..STRING, ..] => i64::MIN,
            _ => i64::MAX,
        };
        let abbreviations = if has_words {
            let of_words = |range: &RangeInclusive<i128>| {
                zone_map::of_word(*range.start())..=zone_map::of_word(*range.end())
            };
            words.iter().map(of_words).collect()
        } else if matches!(kind.base, Type::Term | Type::List)
            && set.ranges.last().is_some_and(|last| last.end[0] > STRING)
        {
            // The keys of lists, and of literals with values, do not sort as their spellings do.
            vec![i64::MIN..=i64::MAX]
        } else {
            set.ranges.iter().map(|range| of_cut(&range.start)..=of_cut(&range.end)).collect()
        };
        Self { has_null: set.contains(&key::of(&Value::Null)), set, kind, words, abbreviations }
    }

    /// The test of the values from about the abbreviation `bound` on, this `way`. Each that passes lies
    /// further that way than all that fail. `None` if `kind` has no such test.
    pub fn reaching(bound: i64, way: Ordering, kind: Kind) -> Option<Self> {
        let wanted = |order: Ordering| order != way.reverse();
        let set = if matches!(kind.base, Type::Text | Type::Bytes) {
            let mut cut = [&[STRING][..], &(bound ^ i64::MIN).to_be_bytes()].concat();
            if way.is_lt() {
                cut.push(END);
            } else {
                cut.truncate(cut.iter().rposition(|&byte| byte != 0)? + 1);
            }
            ValueSet::of_cuts([vec![STRING], cut.clone(), cut, vec![STRING + 1]], wanted)
        } else if !kind.is_string() && kind.words().contains(&bound.into()) {
            ValueSet::ordered(&kind.value(bound.into()), wanted)
        } else {
            return None;
        };
        Some(Self::new(set, kind))
    }

    /// Whether a value may pass in a block with these bounds, which may also hold nulls.
    pub fn may_pass(&self, least: i64, greatest: i64) -> bool {
        self.has_null || least <= greatest && self.has_abbreviation_in(least, greatest)
    }

    #[inline]
    fn has_abbreviation_in(&self, least: i64, greatest: i64) -> bool {
        let near = self
            .abbreviations
            .get(self.abbreviations.partition_point(|range| *range.end() < least));
        near.is_some_and(|range| *range.start() <= greatest)
    }

    /// Appends to `out`, for each of the first `rows` of `vector`, whether it passes.
    pub fn run(&self, kernel: Kernel, vector: &Vector, rows: usize, out: &mut Vec<bool>) {
        if let (Some(words), ..=MAX_VECTOR_RANGES) = (vector.words_or_zeros(), self.words.len()) {
            let start = out.len();
            out.resize(start + rows, false);
            for range in &self.words {
                mark_within(kernel, words, range, &mut out[start..]);
            }
            let nulls =
                (0..if vector.has_nulls() { rows } else { 0 }).filter(|&row| vector.is_null(row));
            return nulls.for_each(|row| out[start + row] = self.has_null);
        }
        let mut key = Vec::new();
        out.extend((0..rows).map(|row| {
            if vector.is_null(row) {
                return self.has_null;
            }
            if self.kind.is_string() {
                let abbreviation = zone_map::of_string(vector.string(row));
                if !self.has_abbreviation_in(abbreviation, abbreviation) {
                    return false;
                }
                key.clear();
                key::encode(&vector.get(row), &mut key);
                return self.set.contains(&key);
            }
            let word = vector.word(row);
            let near = self.words.get(self.words.partition_point(|range| *range.end() < word));
            near.is_some_and(|range| *range.start() <= word)
        }));
    }
}

/// Sets the `marks` of the `words` that lie in `range`.
fn mark_within(kernel: Kernel, words: &[i64], range: &RangeInclusive<i128>, marks: &mut [bool]) {
    let least = i64::try_from((*range.start()).max(i64::MIN.into()));
    let greatest = i64::try_from((*range.end()).min(i64::MAX.into()));
    let (Ok(least), Ok(greatest)) = (least, greatest) else { return };
    kernel.tuned(
        #[inline(always)]
        move || {
            for (mark, &word) in marks.iter_mut().zip(words) {
                *mark |= word.wrapping_sub(least) as u64 <= greatest.abs_diff(least);
            }
        },
    );
}
