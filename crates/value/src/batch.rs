//! Rows held column by column: what the loader takes in and a query gives out.

use std::ops::Range;

use crate::{Kind, List, Type, Value, list};

/// The values of one column of a [`VectorBatch`]: [words](Kind::word), or strings.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vector {
    kind: Kind,
    /// For each row: the low half of its word, or where its string ends.
    lows: Vec<i64>,
    /// What the low halves lack, in units of 2^64. Ends at the last that is not 0.
    highs: Vec<i64>,
    /// The strings are in one of these two.
    text: String,
    bytes: Vec<u8>,
    /// Ends at the last null, so it is empty if there is none.
    nulls: Vec<bool>,
}

/// The word with these halves.
#[inline(always)]
pub fn join_halves(low: i64, high: i64) -> i128 {
    (i128::from(high) << 64).wrapping_add(low.into())
}

/// Keeps only the first `rows` of a list that ends at its last item other than the default.
fn truncate_sparse<T: Default + PartialEq>(items: &mut Vec<T>, rows: usize) {
    items.truncate(rows);
    items.truncate(items.iter().rposition(|item| *item != T::default()).map_or(0, |last| last + 1));
}

impl Vector {
    /// An empty vector of the given type.
    pub fn new(kind: impl Into<Kind>) -> Self {
        Self { kind: kind.into(), ..Self::default() }
    }

    /// The type of the values.
    #[inline]
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.lows.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.lows.is_empty()
    }

    /// The bytes that the rows take.
    #[inline]
    pub fn bytes(&self) -> usize {
        (self.lows.len() + self.highs.len()) * 8 + self.heap().len() + self.nulls.len()
    }

    /// The bytes that it has allocated.
    pub fn capacity_bytes(&self) -> usize {
        let strings = self.text.capacity() + self.bytes.capacity();
        (self.lows.capacity() + self.highs.capacity()) * 8 + strings + self.nulls.capacity()
    }

    /// Removes every row and keeps the memory.
    pub fn clear(&mut self) {
        self.lows.clear();
        self.highs.clear();
        self.nulls.clear();
        self.text.clear();
        self.bytes.clear();
    }

    /// Keeps only the first `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        self.lows.truncate(rows);
        truncate_sparse(&mut self.highs, rows);
        truncate_sparse(&mut self.nulls, rows);
        let end = self.lows.last().map_or(0, |&end| end as usize);
        self.text.truncate(end);
        self.bytes.truncate(end);
    }

    /// Whether some row is null.
    #[inline]
    pub fn has_nulls(&self) -> bool {
        !self.nulls.is_empty()
    }

    /// For each row up to the last that is null, whether it is.
    #[inline]
    pub fn nulls(&self) -> &[bool] {
        &self.nulls
    }

    /// The same values as another `kind`, if that has the same words for them.
    pub fn retyped(&self, kind: Kind) -> Option<Self> {
        let retyped = self.kind.has_words_of(kind).then(|| Self { kind, ..self.clone() })?;
        retyped.has_valid_words().then_some(retyped)
    }

    /// The words as a slice, with 0 for null, if every one fits 64 bits.
    #[inline]
    pub fn words_or_zeros(&self) -> Option<&[i64]> {
        (!self.kind.is_string() && self.highs.is_empty()).then_some(&self.lows)
    }

    /// For a vector of strings, where each ends in the [`heap`](Self::heap).
    #[inline]
    pub fn ends(&self) -> &[i64] {
        &self.lows
    }

    /// Whether a row is null.
    #[inline(always)]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row) == Some(&true)
    }

    /// The words as a slice, if every row has one and it fits 64 bits.
    #[inline]
    pub fn narrow_words(&self) -> Option<&[i64]> {
        self.words_or_zeros().filter(|_| self.nulls.is_empty())
    }

    /// The rows as a slice, if all of them are integers.
    pub fn ints(&self) -> Option<&[i64]> {
        self.narrow_words().filter(|_| self.kind == Type::Int)
    }

    /// Whether every word is that of a value of its type.
    pub fn has_valid_words(&self) -> bool {
        let valid = self.kind.words();
        match self.words_or_zeros() {
            _ if self.kind.is_string() => true,
            _ if self.kind == Type::Null => (0..self.len()).all(|row| self.is_null(row)),
            Some(words) => words.iter().fold(true, |all, &word| all & valid.contains(&word.into())),
            None => (0..self.len()).all(|row| valid.contains(&self.word(row))),
        }
    }

    /// The halves of the words. The high ones end at the last that is not 0.
    pub fn halves(&self) -> [&[i64]; 2] {
        [&self.lows, &self.highs]
    }

    /// The word of a row; 0 for null.
    #[inline(always)]
    pub fn word(&self, row: usize) -> i128 {
        join_halves(self.lows[row], self.highs.get(row).copied().unwrap_or(0))
    }

    /// All strings, one after another.
    #[inline(always)]
    pub fn heap(&self) -> &[u8] {
        if self.kind.is_binary() { &self.bytes } else { self.text.as_bytes() }
    }

    #[inline(always)]
    fn extent(&self, row: usize) -> Range<usize> {
        let start = row.checked_sub(1).map_or(0, |previous| self.lows[previous]);
        start as usize..self.lows[row] as usize
    }

    /// The string of a row; empty for null.
    #[inline(always)]
    pub fn string(&self, row: usize) -> &[u8] {
        &self.heap()[self.extent(row)]
    }

    /// The string of a row of text or terms; empty for null.
    #[inline(always)]
    pub fn text(&self, row: usize) -> &str {
        &self.text[self.extent(row)]
    }

    /// Makes room for this many more rows.
    pub fn reserve(&mut self, rows: usize) {
        self.lows.reserve(rows);
    }

    /// Appends words.
    #[inline(always)]
    pub fn extend_words(&mut self, words: impl IntoIterator<Item = i64>) {
        debug_assert!(!self.kind.is_string());
        self.lows.extend(words);
    }

    /// Appends this many words, and returns them to be filled in.
    #[inline(always)]
    pub fn add_words(&mut self, count: usize) -> &mut [i64] {
        let start = self.lows.len();
        self.lows.resize(start + count, 0);
        &mut self.lows[start..]
    }

    /// Makes those rows null, of some that are not, whose `marks` are not 0. Their words must be 0.
    #[inline(always)]
    pub fn mark_nulls(&mut self, marks: &[i64]) {
        let end = marks.iter().rposition(|&mark| mark != 0).map_or(0, |last| last + 1);
        self.nulls = marks[..end].iter().map(|&mark| mark != 0).collect();
    }

    /// Makes a row null that has a word of 64 bits.
    #[inline]
    pub fn set_null(&mut self, row: usize) {
        self.nulls.resize(self.nulls.len().max(row + 1), false);
        (self.nulls[row], self.lows[row]) = (true, 0);
    }

    /// Appends a word.
    #[inline(always)]
    pub fn push_word(&mut self, word: i128) {
        let low = word as i64;
        if word != low.into() {
            self.highs.resize(self.lows.len(), 0);
            self.highs.push((word.wrapping_sub(low.into()) >> 64) as i64);
        }
        self.lows.push(low);
    }

    /// Appends a null.
    #[inline]
    pub fn push_null(&mut self) {
        self.nulls.resize(self.lows.len(), false);
        self.nulls.push(true);
        self.lows.push(self.heap().len() as i64);
    }

    /// Appends text to a vector of strings.
    #[inline(always)]
    pub fn push_text(&mut self, text: &str) {
        if self.kind.is_binary() {
            self.bytes.extend_from_slice(text.as_bytes());
        } else {
            self.text.push_str(text);
        }
        self.lows.push(self.heap().len() as i64);
    }

    /// Appends a string. Returns false, and appends nothing, if it must be UTF-8 and is not.
    #[inline(always)]
    #[must_use]
    pub fn push_string(&mut self, bytes: &[u8]) -> bool {
        if !self.kind.is_binary() {
            return str::from_utf8(bytes).map(|text| self.push_text(text)).is_ok();
        }
        self.bytes.extend_from_slice(bytes);
        self.lows.push(self.bytes.len() as i64);
        true
    }

    /// Appends the strings that lie one after another in `heap`, given where each ends. Returns
    /// false, and appends nothing, if they must be UTF-8 and are not.
    #[must_use]
    pub fn extend_strings(&mut self, heap: &[u8], ends: &[usize]) -> bool {
        let start = self.heap().len();
        match str::from_utf8(heap) {
            _ if self.kind.is_binary() => self.bytes.extend_from_slice(heap),
            Ok(text) if ends.iter().all(|&end| text.is_char_boundary(end)) => {
                self.text.push_str(text)
            }
            _ => return false,
        }
        self.lows.extend(ends.iter().map(|end| (start + end) as i64));
        true
    }

    /// Appends `value`. Returns false, and appends nothing, if no value of this type equals it.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, value: &Value<'_>) -> bool {
        match value {
            Value::Null => self.push_null(),
            Value::List(list) => return self.kind == Type::List && self.push_string(list.bytes()),
            _ if self.kind == Type::List => return false,
            Value::Text(text) | Value::Term(text) if self.kind.is_string() => self.push_text(text),
            Value::Bytes(bytes) if self.kind.is_string() => return self.push_string(bytes),
            _ => return self.kind.word(value).map(|word| self.push_word(word)).is_some(),
        }
        true
    }

    /// Appends the element of a list that has this [frame](list::frames), if any, and else null.
    pub fn push_frame(&mut self, frame: Option<&[u8]>) {
        if !frame.is_some_and(|frame| self.push(&list::element(frame, self.kind))) {
            self.push_null();
        }
    }

    /// Appends some rows of `other`, which has the same type.
    pub fn extend_from(&mut self, other: &Self, rows: impl Iterator<Item = usize>) {
        if let Some(words) = other.narrow_words() {
            return self.extend_words(rows.map(|row| words[row]));
        }
        let Some(words) = other.words_or_zeros() else {
            return rows.for_each(|row| self.push_from(other, row));
        };
        let Self { lows, nulls, .. } = self;
        let start = lows.len();
        lows.extend(rows.enumerate().map(|(place, row)| {
            if other.is_null(row) {
                nulls.resize(start + place, false);
                nulls.push(true);
            }
            words[row]
        }));
    }

    /// The same for a range of rows.
    pub fn extend_from_range(&mut self, other: &Self, rows: Range<usize>) {
        if !other.kind.is_string() || other.has_nulls() || rows.is_empty() {
            return self.extend_from(other, rows);
        }
        let extent = other.extent(rows.start).start..other.extent(rows.end - 1).end;
        let shift = self.heap().len() as i64 - extent.start as i64;
        match other.kind.is_binary() {
            true => self.bytes.extend_from_slice(&other.bytes[extent]),
            false => self.text.push_str(&other.text[extent]),
        }
        self.lows.extend(other.lows[rows].iter().map(|end| end + shift));
    }

    /// Appends its last value so many more `times`.
    pub fn repeat_last(&mut self, times: usize) {
        let last = self.len() - 1;
        if self.narrow_words().is_some() {
            return self.lows.resize(last + 1 + times, self.lows[last]);
        }
        for _ in 0..times {
            if self.is_null(last) {
                self.push_null();
            } else if !self.kind.is_string() {
                self.push_word(self.word(last));
            } else {
                match self.kind.is_binary() {
                    true => self.bytes.extend_from_within(self.extent(last)),
                    false => self.text.extend_from_within(self.extent(last)),
                }
                self.lows.push(self.heap().len() as i64);
            }
        }
    }

    /// Appends one row of `other`, which has the same type.
    #[inline(always)]
    pub fn push_from(&mut self, other: &Self, row: usize) {
        match self.kind.base {
            _ if other.is_null(row) => self.push_null(),
            Type::Text | Type::Term => self.push_text(other.text(row)),
            Type::Bytes | Type::List => _ = self.push_string(other.string(row)),
            _ => self.push_word(other.word(row)),
        }
    }

    /// The value of a row.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    pub fn get(&self, row: usize) -> Value<'_> {
        match self.kind.base {
            _ if self.is_null(row) => Value::Null,
            Type::Int => Value::Int(self.lows[row]),
            Type::Text => Value::Text(self.text(row).into()),
            Type::Term => Value::Term(self.text(row).into()),
            Type::Bytes => self.string(row).into(),
            Type::List => List::of_bytes(self.string(row), self.kind.element()).into(),
            _ => self.kind.value(self.word(row)),
        }
    }

    /// The values in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Value<'_>> {
        (0..self.len()).map(|row| self.get(row))
    }
}

/// Some rows, as one [`Vector`] for each column.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct VectorBatch {
    /// The columns, each `rows` long.
    pub vectors: Vec<Vector>,
    /// The number of rows; an answer can have a row and no column.
    pub rows: usize,
}

impl VectorBatch {
    /// An empty batch with columns of these types.
    pub fn new(kinds: impl IntoIterator<Item = Kind>) -> Self {
        Self { vectors: kinds.into_iter().map(Vector::new).collect(), rows: 0 }
    }

    /// Makes it such a batch, and keeps its memory.
    pub fn reset(&mut self, kinds: impl ExactSizeIterator<Item = Kind>) {
        self.vectors.resize_with(kinds.len(), Vector::default);
        self.vectors.iter_mut().zip(kinds).for_each(|(vector, kind)| vector.kind = kind);
        self.clear();
    }

    /// The bytes that the rows take.
    pub fn bytes(&self) -> usize {
        self.vectors.iter().map(Vector::bytes).sum()
    }

    /// Removes every row and keeps the memory.
    pub fn clear(&mut self) {
        self.vectors.iter_mut().for_each(Vector::clear);
        self.rows = 0;
    }
}
