//! The rows of an answer, one at a time or in batches.

use std::any::type_name;

use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value, floats};

use crate::error::{Error, ErrorKind, Result};

/// `value` as callers see it: an RDF term is text.
#[inline]
pub(crate) fn shown(value: Value<'_>) -> Value<'_> {
    if let Value::Term(term) = value { Value::Text(term) } else { value }
}

/// Some rows of an answer, held column by column.
#[derive(Clone, Debug, PartialEq)]
pub struct Batch(pub(crate) quadrille_value::VectorBatch);

impl Batch {
    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.rows
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One cell, with its text borrowed.
    ///
    /// # Panics
    /// If there is no such row or column.
    #[inline]
    pub fn value(&self, row: usize, column: usize) -> Value<'_> {
        shown(self.0.vectors[column].get(row))
    }

    /// A whole column, if there is one at that place and all its cells here are integers.
    #[inline]
    pub fn ints(&self, column: usize) -> Option<&[i64]> {
        self.0.vectors.get(column)?.ints()
    }

    /// A copy of one row.
    ///
    /// # Panics
    /// If there is no such row.
    pub fn row(&self, row: usize) -> Row {
        Row(self.0.vectors.iter().map(|vector| shown(vector.get(row)).into_owned()).collect())
    }
}

/// One row.
#[derive(Clone, Debug, PartialEq)]
pub struct Row(Vec<Value<'static>>);

impl Row {
    /// The cell in `column`, as a Rust type. A cell that may be null needs an `Option`.
    pub fn get<'r, T: FromValue<'r>>(&'r self, column: usize) -> Result<T> {
        let problem = match self.0.get(column) {
            Some(value) => match T::from_value(value) {
                Some(converted) => return Ok(converted),
                None => format!(
                    "column {column} holds the {} `{}`, which is no {}",
                    value.kind(),
                    excerpt(&value.to_string()),
                    type_name::<T>()
                ),
            },
            None => format!("there is no column {column} in a row of {}", self.0.len()),
        };
        Err(Error::new(ErrorKind::Query, problem))
    }

    /// All cells.
    pub fn values(&self) -> &[Value<'static>] {
        &self.0
    }

    /// All cells, owned.
    pub fn into_values(self) -> Vec<Value<'static>> {
        self.0
    }
}

/// A Rust type that [`Row::get`] can give.
pub trait FromValue<'v>: Sized {
    /// `value` as this type, if that loses nothing.
    fn from_value(value: &'v Value<'_>) -> Option<Self>;
}

impl FromValue<'_> for bool {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        if let Value::Bool(value) = value { Some(*value) } else { None }
    }
}

// A second integer type would leave `row.get(0)? == 5` with no type to infer.
impl FromValue<'_> for i64 {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        if let Some(Value::Int(int)) = value.borrowed().cast(Type::Int) { Some(int) } else { None }
    }
}

impl FromValue<'_> for f32 {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        f64::from_value(&value.borrowed().cast(Type::Float32)?).map(floats::to_single)
    }
}

impl FromValue<'_> for f64 {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        if let Some(Value::Float(float)) = value.borrowed().cast(Type::Float) {
            Some(float)
        } else {
            None
        }
    }
}

impl<'v> FromValue<'v> for &'v str {
    fn from_value(value: &'v Value<'_>) -> Option<Self> {
        if let Value::Text(text) = value { Some(text) } else { None }
    }
}

impl<'v> FromValue<'v> for &'v [u8] {
    fn from_value(value: &'v Value<'_>) -> Option<Self> {
        if let Value::Bytes(bytes) = value {
            Some(bytes)
        } else {
            <&str>::from_value(value).map(str::as_bytes)
        }
    }
}

impl FromValue<'_> for Vec<u8> {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        <&[u8]>::from_value(value).map(<[u8]>::to_vec)
    }
}

impl FromValue<'_> for String {
    fn from_value(value: &Value<'_>) -> Option<Self> {
        <&str>::from_value(value).map(str::to_owned)
    }
}

impl<'v, T: FromValue<'v>> FromValue<'v> for Option<T> {
    fn from_value(value: &'v Value<'_>) -> Option<Self> {
        if *value == Value::Null { Some(None) } else { T::from_value(value).map(Some) }
    }
}
