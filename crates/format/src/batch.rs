//! Rows held column by column: what the loader takes in and a query gives out.

use std::borrow::Cow;

use crate::calendar::MICROS_PER_DAY;
use crate::{Type, Value};

/// The values of one column of a [`Batch`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vector {
    kind: Type,
    /// For each row: the number, a float's bits, or where its text ends.
    words: Vec<i64>,
    text: String,
    /// Ends at the last null, so it is empty if there is none.
    nulls: Vec<bool>,
}

impl Vector {
    /// An empty vector of the given type.
    pub fn new(kind: Type) -> Self {
        Self { kind, ..Self::default() }
    }

    /// The type of the values.
    pub fn kind(&self) -> Type {
        self.kind
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The bytes that the rows take.
    pub fn bytes(&self) -> usize {
        self.words.len() * 8 + self.text.len() + self.nulls.len()
    }

    /// Removes every row and keeps the memory.
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Keeps only the first `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        self.words.truncate(rows);
        self.nulls.truncate(rows);
        self.nulls.truncate(self.nulls.iter().rposition(|&null| null).map_or(0, |last| last + 1));
        self.text.truncate(self.words.last().map_or(0, |&end| end as usize));
    }

    /// The rows as a slice, if all of them are integers.
    pub fn ints(&self) -> Option<&[i64]> {
        (self.kind == Type::Int && self.nulls.is_empty()).then_some(&self.words)
    }

    /// Appends integers to a vector of type [`Type::Int`].
    #[inline(always)]
    pub fn extend_ints(&mut self, ints: impl IntoIterator<Item = i64>) {
        debug_assert_eq!(self.kind, Type::Int);
        self.words.extend(ints);
    }

    /// Appends `value`, widening an integer to a float or a date to a timestamp as needed.
    /// Returns false, and appends nothing, if the value is of another type.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, value: &Value<'_>) -> bool {
        let word = match (value, self.kind) {
            (&Value::Int(word), Type::Int) | (&Value::Timestamp(word), Type::Timestamp) => word,
            (&Value::Bool(value), Type::Bool) => value.into(),
            (&Value::Int(int), Type::Float) => (int as f64).to_bits() as i64,
            (&Value::Float(float), Type::Float) => float.to_bits() as i64,
            (&Value::Date(days), Type::Date) => days.into(),
            (&Value::Date(days), Type::Timestamp) => i64::from(days).saturating_mul(MICROS_PER_DAY),
            (&Value::Timestamp(micros), Type::Date) if micros % MICROS_PER_DAY == 0 => {
                micros / MICROS_PER_DAY
            }
            (Value::Text(text), Type::Text | Type::Term) => {
                self.text.push_str(text);
                self.text.len() as i64
            }
            (Value::Null, _) => {
                self.nulls.resize(self.words.len(), false);
                self.nulls.push(true);
                self.text.len() as i64
            }
            _ => return false,
        };
        self.words.push(word);
        true
    }

    /// The value of a row.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    pub fn get(&self, row: usize) -> Value<'_> {
        let word = self.words[row];
        match self.kind {
            _ if self.nulls.get(row) == Some(&true) => Value::Null,
            Type::Null => Value::Null,
            Type::Bool => Value::Bool(word != 0),
            Type::Int => Value::Int(word),
            Type::Float => Value::Float(f64::from_bits(word as u64)),
            Type::Date => Value::Date(word as i32),
            Type::Timestamp => Value::Timestamp(word),
            Type::Text | Type::Term => {
                let start = row.checked_sub(1).map_or(0, |previous| self.words[previous]);
                Value::Text(Cow::Borrowed(&self.text[start as usize..word as usize]))
            }
        }
    }

    /// The values in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Value<'_>> {
        (0..self.len()).map(|row| self.get(row))
    }
}

/// Some rows, as one [`Vector`] for each column.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    /// The columns, each `rows` long.
    pub vectors: Vec<Vector>,
    /// The number of rows; an answer can have a row and no column.
    pub rows: usize,
}

impl Batch {
    /// An empty batch with columns of these types.
    pub fn new(kinds: impl IntoIterator<Item = Type>) -> Self {
        Self { vectors: kinds.into_iter().map(Vector::new).collect(), rows: 0 }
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
