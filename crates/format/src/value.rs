//! Values.

use std::borrow::Cow;
use std::fmt;

use crate::Type;
use crate::calendar::{self, MICROS_PER_DAY};

/// One cell of a row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value. It never joins and never satisfies a comparison.
    Null,
    /// `false` sorts before `true`.
    Bool(bool),
    /// A 64-bit integer. It joins with a float of the same value.
    Int(i64),
    /// A 64-bit float. `-0.0` is stored as `0.0`; NaN equals itself and is the greatest number.
    Float(f64),
    /// Days since 1970-01-01. A date joins with the timestamp of its midnight.
    Date(i32),
    /// Microseconds since 1970-01-01 00:00:00, with no time zone.
    Timestamp(i64),
    /// Text, ordered by code point. An RDF term is text in its N-Triples spelling.
    Text(Cow<'a, str>),
}

impl Value<'_> {
    /// The value's type.
    pub fn kind(&self) -> Type {
        match self {
            Self::Null => Type::Null,
            Self::Bool(_) => Type::Bool,
            Self::Int(_) => Type::Int,
            Self::Float(_) => Type::Float,
            Self::Date(_) => Type::Date,
            Self::Timestamp(_) => Type::Timestamp,
            Self::Text(_) => Type::Text,
        }
    }

    /// The same value, owning its text.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(value),
            Self::Int(value) => Value::Int(value),
            Self::Float(value) => Value::Float(value),
            Self::Date(days) => Value::Date(days),
            Self::Timestamp(micros) => Value::Timestamp(micros),
            Self::Text(text) => Value::Text(Cow::Owned(text.into_owned())),
        }
    }

    /// The same value, borrowing its text.
    pub fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }

    /// The equal value that a column of type `kind` shows, if there is one.
    pub fn cast(self, kind: Type) -> Option<Self> {
        match (self, kind) {
            (Self::Null, _) => Some(Self::Null),
            (Self::Int(int), Type::Float) => {
                (int as f64 as i128 == i128::from(int)).then_some(Self::Float(int as f64))
            }
            (Self::Float(float), Type::Int) => {
                let whole = float.fract() == 0.0;
                i64::try_from(float as i128).ok().filter(|_| whole).map(Self::Int)
            }
            (Self::Date(days), Type::Timestamp) => {
                i64::from(days).checked_mul(MICROS_PER_DAY).map(Self::Timestamp)
            }
            (Self::Timestamp(micros), Type::Date) => (micros % MICROS_PER_DAY == 0)
                .then_some(Self::Date((micros / MICROS_PER_DAY) as i32)),
            (text @ Self::Text(_), Type::Term) => Some(text),
            (value, _) => (value.kind() == kind).then_some(value),
        }
    }
}

/// Writes the value as a cell of delimited text: null is empty, and text is not quoted.
impl fmt::Display for Value<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Bool(value) => write!(out, "{value}"),
            Self::Int(value) => write!(out, "{value}"),
            Self::Float(value) => write!(out, "{value:?}"),
            Self::Date(days) => calendar::write_date(out, *days),
            Self::Timestamp(micros) => calendar::write_timestamp(out, *micros),
            Self::Text(text) => out.write_str(text),
        }
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl<'a> From<$source> for Value<'a> {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(bool => Bool, i32 => Int, u32 => Int, i64 => Int, f64 => Float);
value_from!(&'a str => Text, String => Text);

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
