//! Values, and the integers that stand for those of a fixed size.

use std::borrow::Cow;
use std::fmt;

use crate::calendar::{self, NANOS_PER_MICRO};
use crate::decimal::{Decimal, MAX_DIGITS};
use crate::{Interval, Kind, List, Subtype, Type, floats, uuid};

/// One cell of a row.
///
/// Numbers of any type order and join by value, and so do dates and timestamps.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value. It never joins and never satisfies a comparison.
    Null,
    /// `false` sorts before `true`.
    Bool(bool),
    /// A 64-bit integer.
    Int(i64),
    /// A 64-bit float. `-0.0` is stored as `0.0`; NaN equals itself and is the greatest number.
    /// Below 2^53 it equals the decimal that it prints as.
    Float(f64),
    /// Days since 1970-01-01; `i32::MAX` and its negative are infinite.
    /// A date joins with the timestamp of its midnight.
    Date(i32),
    /// Microseconds since 1970-01-01 00:00:00, in UTC if its [column says so](crate::Column::is_utc);
    /// `i64::MAX` and its negative are infinite.
    Timestamp(i64),
    /// Text, ordered by code point. An RDF term is text in its N-Triples spelling.
    Text(Cow<'a, str>),
    /// An exact decimal: up to 38 digits, and how many of them follow the point.
    Decimal(i128, u8),
    /// An unsigned 64-bit integer.
    UInt(u64),
    /// Nanoseconds since 1970-01-01 00:00:00, within the range of a [`Value::Timestamp`].
    TimestampNanos(i128),
    /// Bytes, ordered one by one. They join with the text that they are the UTF-8 of.
    Bytes(Cow<'a, [u8]>),
    /// Months, days and nanoseconds.
    Interval(Interval),
    /// A time of day: nanoseconds since midnight, up to the next midnight.
    Time(i64),
    /// Some values of one type. Lists are ordered element by element.
    List(List),
    /// Text that is known to spell an RDF term. Answers give terms as [`Value::Text`].
    #[doc(hidden)]
    Term(Cow<'a, str>),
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
            Self::Decimal(..) => Type::Decimal,
            Self::UInt(_) => Type::UInt,
            Self::TimestampNanos(_) => Type::TimestampNanos,
            Self::Bytes(_) => Type::Bytes,
            Self::Interval(_) => Type::Interval,
            Self::Time(_) => Type::Time,
            Self::List(_) => Type::List,
            Self::Term(_) => Type::Term,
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
            Self::Decimal(units, scale) => Value::Decimal(units, scale),
            Self::UInt(value) => Value::UInt(value),
            Self::TimestampNanos(nanos) => Value::TimestampNanos(nanos),
            Self::Bytes(bytes) => Value::Bytes(Cow::Owned(bytes.into_owned())),
            Self::Interval(interval) => Value::Interval(interval),
            Self::Time(nanos) => Value::Time(nanos),
            Self::List(list) => Value::List(list),
            Self::Term(term) => Value::Term(Cow::Owned(term.into_owned())),
        }
    }

    /// The same value, borrowing its text.
    #[inline]
    pub fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            Self::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
            Self::Term(term) => Value::Term(Cow::Borrowed(term)),
            other => other.clone(),
        }
    }

    /// The equal value that a column of type `kind` shows, if there is one.
    /// A decimal gets the scale that it needs.
    #[inline]
    pub fn cast(self, kind: Type) -> Option<Self> {
        match (self, kind) {
            (Self::Null, _) => Some(Self::Null),
            (Self::Text(text) | Self::Term(text), Type::Text | Type::Term) => {
                Some(Self::Text(text))
            }
            (value, _) if value.kind() == kind => Some(value),
            (Self::Text(text), Type::Bytes) => Some(text.into_owned().into_bytes().into()),
            (Self::Bytes(bytes), Type::Text) => {
                String::from_utf8(bytes.into()).ok().map(Self::from)
            }
            (value, Type::Decimal) => {
                let decimal = value.decimal().filter(|decimal| decimal.fits(MAX_DIGITS))?;
                Some(Self::Decimal(decimal.units, decimal.scale))
            }
            (value, Type::Float32 | Type::Float16) => {
                let float = value.float()?;
                let nearest = Kind::from(kind).nearest_float(float);
                (nearest == float || float.is_nan()).then_some(Self::Float(float))
            }
            (value, _) => Kind::from(kind).word(&value).map(|word| Kind::from(kind).value(word)),
        }
    }

    /// The decimal that it equals, if any.
    pub(crate) fn decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Int(int) => Some(Decimal::whole(int)),
            Self::UInt(int) => Some(Decimal::whole(int)),
            Self::Decimal(units, scale) => Decimal::new(units, scale),
            Self::Float(float) => Decimal::of_float(float),
            _ => None,
        }
    }

    /// The float that it equals, if any.
    fn float(&self) -> Option<f64> {
        if let Self::Float(float) = *self {
            return Some(float);
        }
        let (float, order) = self.decimal()?.nearest_float();
        order.is_eq().then_some(float)
    }

    /// Nanoseconds since 1970, if it is an instant within the range of timestamps.
    pub(crate) fn nanos(&self) -> Option<i128> {
        let micros = match *self {
            Self::Date(days) => calendar::midnight(days)?,
            Self::Timestamp(micros) => micros.max(-i64::MAX),
            Self::TimestampNanos(nanos) => {
                return (nanos.unsigned_abs() <= calendar::INFINITE_NANOS as u128).then_some(nanos);
            }
            _ => return None,
        };
        Some(i128::from(micros) * NANOS_PER_MICRO)
    }
}

/// Maps floats to integers of the same order, with one zero and one NaN.
#[inline]
pub fn float_to_word(float: f64) -> i64 {
    let bits = if float.is_nan() { 0x7ff8 << 48 } else { (float + 0.0).to_bits() as i64 };
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// The inverse of [`float_to_word`].
#[inline]
pub fn word_to_float(word: i64) -> f64 {
    f64::from_bits(if word < 0 { word ^ i64::MAX } else { word } as u64)
}

/// Maps UUIDs to integers of the same order.
pub fn uuid_to_word(uuid: u128) -> i128 {
    uuid as i128 ^ i128::MIN
}

/// The inverse of [`uuid_to_word`].
pub fn word_to_uuid(word: i128) -> u128 {
    (word ^ i128::MIN) as u128
}

/// A value of a fixed size is held as a *word*: an integer of up to 128 bits. The words of one
/// kind sort as their values do.
impl Kind {
    /// The kind of `value`.
    pub fn of_value(value: &Value<'_>) -> Self {
        match *value {
            Value::Decimal(_, scale) => Self::widest_decimal(scale),
            Value::List(ref list) => list.element().list(),
            _ => value.kind().into(),
        }
    }

    /// The same for a `value` that comes from a column of this kind, which alone says that an
    /// instant is in UTC, or that a text is a UUID.
    pub fn of_cell(self, value: &Value<'_>) -> Self {
        match (value, self.subtype) {
            (Value::Text(_), _) if self == Type::Uuid => self,
            (Value::Timestamp(_), Subtype::Utc) => Self::UTC,
            (Value::TimestampNanos(_), Subtype::Utc) => Self::UTC_NANOS,
            _ => Self::of_value(value),
        }
    }

    /// The word of the equal value of this kind, if there is one. Floats of all widths are alike.
    #[inline]
    pub fn word(self, value: &Value<'_>) -> Option<i128> {
        match (value, self.base) {
            (&Value::Int(int), Type::Int) => Some(int.into()),
            (&Value::Float(float), Type::Float) => Some(float_to_word(float).into()),
            _ => self.converted_word(value),
        }
    }

    fn converted_word(self, value: &Value<'_>) -> Option<i128> {
        let micros = || {
            let nanos = value.nanos().filter(|nanos| nanos % NANOS_PER_MICRO == 0)?;
            Some((nanos / NANOS_PER_MICRO) as i64)
        };
        match (value, self.base) {
            (&Value::Bool(value), Type::Bool) => Some(value.into()),
            (&Value::Time(nanos), Type::Time) => {
                Some(nanos.into()).filter(|word| self.words().contains(word))
            }
            (&Value::Interval(interval), Type::Interval) => {
                let fits = match self.subtype {
                    Subtype::Duration => {
                        interval.months() == 0 && interval.nanos() % NANOS_PER_MICRO == 0
                    }
                    Subtype::DurationNanos => interval.months() == 0,
                    _ => true,
                };
                fits.then_some(interval.0)
            }
            (_, Type::Int | Type::UInt | Type::Decimal) => {
                value.decimal()?.units_at(self.scale).filter(|units| self.words().contains(units))
            }
            (_, Type::Float | Type::Float32 | Type::Float16) => {
                value.float().map(|float| float_to_word(float).into())
            }
            (&Value::Date(days), Type::Date) => Some(days.max(-i32::MAX).into()),
            (_, Type::Date) => calendar::day_starting_at(micros()?).map(i128::from),
            (&Value::Timestamp(micros), Type::Timestamp) => Some(micros.max(-i64::MAX).into()),
            (_, Type::Timestamp) => micros().map(i128::from),
            (_, Type::TimestampNanos) => value.nanos(),
            (Value::Text(text), Type::Uuid) => {
                uuid::parse(text).filter(|_| uuid::is_usual(text)).map(uuid_to_word)
            }
            _ => None,
        }
    }

    /// The value of a word.
    #[inline]
    pub fn value(self, word: i128) -> Value<'static> {
        match self.base {
            Type::Bool => Value::Bool(word != 0),
            Type::Int => Value::Int(word as i64),
            Type::UInt => Value::UInt(word as u64),
            Type::Decimal => Value::Decimal(word, self.scale),
            Type::Interval => Value::Interval(Interval(word)),
            Type::Time => Value::Time(word as i64),
            Type::Float | Type::Float32 | Type::Float16 => Value::Float(word_to_float(word as i64)),
            Type::Date => Value::Date(word as i32),
            Type::Timestamp => Value::Timestamp(word as i64),
            Type::TimestampNanos => Value::TimestampNanos(word),
            Type::Uuid => uuid::spell(word_to_uuid(word)).into(),
            Type::Null | Type::Text | Type::Term | Type::Bytes | Type::List => Value::Null,
        }
    }

    /// The least and the greatest word.
    pub fn words(self) -> std::ops::RangeInclusive<i128> {
        let either_way = |most: i128| -most..=most;
        match self.base {
            Type::Null | Type::Bool => 0..=1,
            Type::Int => i64::MIN.into()..=i64::MAX.into(),
            Type::UInt => 0..=u64::MAX.into(),
            Type::Decimal => either_way(crate::decimal::power(self.precision) - 1),
            Type::Float | Type::Float32 | Type::Float16 => {
                float_to_word(f64::NEG_INFINITY).into()..=float_to_word(f64::NAN).into()
            }
            Type::Time => 0..=calendar::NANOS_PER_DAY,
            Type::Date => either_way(i32::MAX.into()),
            Type::Timestamp => either_way(i64::MAX.into()),
            Type::TimestampNanos => either_way(calendar::INFINITE_NANOS),
            Type::Interval | Type::Uuid | Type::Text | Type::Term | Type::Bytes | Type::List => {
                i128::MIN..=i128::MAX
            }
        }
    }

    /// Whether `value`, in a column of this kind, is written with the mark of UTC.
    pub fn has_zone(self, value: &Value<'_>) -> bool {
        self.subtype == Subtype::Utc
            && value.nanos().is_some_and(|nanos| nanos.abs() < calendar::INFINITE_NANOS)
    }

    /// `value` as a column of this kind writes it: an instant in UTC ends with `+00`.
    pub fn spell(self, value: &Value<'_>) -> impl fmt::Display {
        fmt::from_fn(move |out| {
            fmt::Display::fmt(value, out)?;
            if self.has_zone(value) { out.write_str("+00") } else { Ok(()) }
        })
    }

    /// The float of this width that is nearest to `float`, as it is held.
    pub fn nearest_float(self, float: f64) -> f64 {
        match self.base {
            Type::Float32 => floats::from_single(floats::to_single(float)),
            Type::Float16 => floats::from_half(floats::to_half(float)),
            _ => float,
        }
    }

    /// The number of this kind that is nearest to `value`, if that is a number and this is a kind
    /// of float. Any other value stays as it is.
    pub fn rounded<'v>(self, value: Value<'v>) -> Value<'v> {
        match value {
            _ if !self.is_float() => value,
            Value::Float(float) => Value::Float(self.nearest_float(float)),
            _ => {
                value.decimal().map_or(value, |exact| self.rounded(exact.nearest_float().0.into()))
            }
        }
    }
}

/// Writes the value as a cell of delimited text: null is empty, text is not quoted, and bytes are
/// `\x` and their hexadecimal digits.
impl fmt::Display for Value<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Bool(value) => write!(out, "{value}"),
            Self::Int(value) => write!(out, "{value}"),
            Self::UInt(value) => write!(out, "{value}"),
            Self::Float(value) => write!(out, "{value:?}"),
            &Self::Decimal(units, scale) => write!(out, "{}", Decimal { units, scale }),
            Self::Date(days) => calendar::write_date(out, *days),
            Self::Timestamp(micros) => {
                calendar::write_timestamp(out, i128::from(*micros) * NANOS_PER_MICRO)
            }
            Self::TimestampNanos(nanos) => calendar::write_timestamp(out, *nanos),
            Self::Time(nanos) => calendar::write_time(out, nanos.unsigned_abs()),
            Self::Interval(interval) => write!(out, "{interval}"),
            Self::List(list) => write!(out, "{list}"),
            Self::Text(text) | Self::Term(text) => out.write_str(text),
            Self::Bytes(bytes) => {
                out.write_str("\\x")?;
                bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
            }
        }
    }
}

/// The timestamp of these nanoseconds, in microseconds if that loses nothing.
pub fn instant(nanos: i128) -> Value<'static> {
    let fine = Value::TimestampNanos(nanos);
    fine.clone().cast(Type::Timestamp).unwrap_or(fine)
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

value_from!(bool => Bool, i32 => Int, u32 => Int, i64 => Int, u64 => UInt, f64 => Float);
value_from!(Interval => Interval, List => List);
value_from!(&'a str => Text, String => Text, &'a [u8] => Bytes, Vec<u8> => Bytes);

/// The float that it prints as.
impl From<f32> for Value<'_> {
    fn from(single: f32) -> Self {
        Self::Float(floats::from_single(single))
    }
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
