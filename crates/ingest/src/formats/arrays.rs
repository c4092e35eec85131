//! Turning Arrow arrays into vectors, a column at a time.

use std::sync::LazyLock;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float16Type, Float32Type, Float64Type,
    Int32Type, Int64Type, IntervalDayTimeType, IntervalMonthDayNanoType, IntervalYearMonthType,
    UInt64Type,
};
use arrow_array::{Array, ArrayRef, LargeListArray};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType, Field, IntervalUnit, TimeUnit};
use quadrille_format::MAX_TEXT_BYTES;
use quadrille_value::calendar::{INFINITE_NANOS, NANOS_PER_DAY};
use quadrille_value::interval::IntervalParts;
use quadrille_value::text::excerpt;
use quadrille_value::value::{float_to_word, uuid_to_word};
use quadrille_value::{Kind, Type, Vector, floats, list};

use super::guard::guarded;
use super::nested::{self, plain};
use super::pandas::Period;
use crate::IngestError;
use crate::error::At;
use crate::load::Load;

/// The key of a field's metadata that says what its Arrow type cannot.
pub const TYPE_MARK: &str = "quadrille.type";

/// How a column of Arrow is read.
#[derive(Clone)]
pub struct Treatment {
    /// The Arrow type that it is cast to first.
    pub through: DataType,
    /// The type of its vectors, which holds any value that it can have.
    pub kind: Kind,
    /// The type that it gets if its values allow.
    pub least: Kind,
}

impl Treatment {
    /// `None` for unions.
    pub fn of(field: &Field) -> Option<Self> {
        use DataType::*;
        let data_type = plain(field.data_type());
        let widening = |through, least: Kind, kind: Kind| Self { through, kind, least };
        let just = |through, kind: Type| widening(through, kind.into(), kind.into());
        let mark = field.metadata().get(TYPE_MARK).and_then(|name| name.parse::<Kind>().ok());
        let treatment = match *data_type {
            Int64 if let Some(period) = Period::of(field) => match period.kind() {
                Type::Date => just(Int64, Type::Date),
                fine => widening(Int64, Type::Timestamp.into(), fine.into()),
            },
            Int8 if field.extension_type_name() == Some("arrow.bool8") => just(Boolean, Type::Bool),
            Null => just(Null, Type::Null),
            Boolean => just(Boolean, Type::Bool),
            Int32 => just(Int32, Type::Int),
            UInt64 => widening(UInt64, Type::Int.into(), Type::UInt.into()),
            _ if data_type.is_integer() => just(Int64, Type::Int),
            Float16 => just(Float16, Type::Float16),
            Float32 => just(Float32, Type::Float32),
            Float64 => just(Float64, Type::Float),
            Decimal32(precision, scale)
            | Decimal64(precision, scale)
            | Decimal128(precision, scale)
            | Decimal256(precision, scale) => match Kind::decimal(precision, scale as u8) {
                Some(kind) => Self { through: Decimal128(precision, scale), kind, least: kind },
                // Read from their digits, so the column gets the places that its values need.
                None => widening(Utf8View, Type::Decimal.into(), Type::Text.into()),
            },
            Date32 | Date64 => just(Date32, Type::Date),
            Timestamp(TimeUnit::Nanosecond, None) => {
                widening(Int64, Type::Timestamp.into(), Type::TimestampNanos.into())
            }
            Timestamp(TimeUnit::Nanosecond, Some(_)) => widening(Int64, Kind::UTC, Kind::UTC_NANOS),
            Timestamp(_, None) => just(Int64, Type::Timestamp),
            Timestamp(_, Some(_)) => widening(Int64, Kind::UTC, Kind::UTC),
            Time32(_) => just(Int32, Type::Time),
            Time64(_) => just(Int64, Type::Time),
            Duration(TimeUnit::Nanosecond) => widening(Int64, Kind::DURATION, Kind::DURATION_NANOS),
            Duration(_) => widening(Int64, Kind::DURATION, Kind::DURATION),
            Interval(_) => just(data_type.clone(), Type::Interval),
            Utf8 | LargeUtf8 | Utf8View => just(Utf8View, Type::Text),
            // Some writers do not mark their text as such.
            Binary | LargeBinary | BinaryView => {
                widening(BinaryView, Type::Text.into(), Type::Bytes.into())
            }
            FixedSizeBinary(16) if field.extension_type_name() == Some("arrow.uuid") => {
                just(data_type.clone(), Type::Uuid)
            }
            FixedSizeBinary(12) if mark == Some(Type::Interval.into()) => {
                just(data_type.clone(), Type::Interval)
            }
            FixedSizeBinary(_) => just(data_type.clone(), Type::Bytes),
            _ if let Some(item) = nested::element(data_type)
                && let Some(element) = Self::of(item).filter(|element| !element.is_spelled()) =>
            {
                // Views would keep the strings of all other rows alive.
                let plain = match plain(item.data_type()) {
                    Utf8View => LargeUtf8,
                    BinaryView => LargeBinary,
                    other => other.clone(),
                };
                let item = Field::clone(item).with_data_type(plain).with_nullable(true);
                widening(LargeList(item.into()), element.kind.list(), element.kind.list())
            }
            _ if nested::children(data_type)?.iter().all(|child| Self::of(child).is_some()) => {
                just(Utf8View, Type::Text)
            }
            _ => return None,
        };
        // An answer marks the columns whose types could not be told from Arrow's.
        Some(match mark {
            Some(marked) if marked == Type::Term && treatment.kind == Type::Text => {
                just(treatment.through, Type::Term)
            }
            Some(marked) if marked == Type::Interval && treatment.kind == Type::Text => {
                Self { least: marked, ..treatment }
            }
            Some(marked) if treatment.kind == marked => Self { least: treatment.kind, ..treatment },
            _ => treatment,
        })
    }

    /// The same, or else the error for a column of the file called `label`.
    pub fn required(field: &Field, label: &str) -> Result<Self, IngestError> {
        let name = excerpt(&field.data_type().to_string());
        let refusal = format!("its type, {name}, is not supported; leave it out with --columns");
        Self::of(field).ok_or(refusal).at(place_of(field, label))
    }

    /// Whether its vectors hold text that spells values of another type.
    pub fn is_spelled(&self) -> bool {
        self.kind == Type::Text && self.least != Type::Text
    }
}

/// How many rows of this many columns make a batch, if they hold no strings.
pub fn rows_per_batch(columns: usize, load: &Load<'_>) -> usize {
    (load.settings.batch_bytes() / size_of::<i64>() / columns.max(1)).max(1)
}

fn place_of(field: &Field, label: &str) -> String {
    format!("{label}, column `{}`", excerpt(field.name()))
}

/// The JSON text of a nested `array`, which is the column `field`.
pub fn to_json(array: &ArrayRef, field: &Field) -> Result<ArrayRef, ArrowError> {
    let leaves = |array: &ArrayRef, field: &Field| {
        let read = || {
            let treatment = Treatment::required(field, "inside it")?;
            let vector =
                CastArray::new(array, field, &treatment, "inside it")?.vector(0..array.len())?;
            Ok((vector, treatment.is_spelled() && treatment.least.is_number()))
        };
        read().map_err(|error: IngestError| ArrowError::CastError(error.to_string()))
    };
    guarded(|| nested::to_json(array, field, &leaves))
}

/// An array that has been cast as its treatment says.
pub struct CastArray<'p> {
    array: ArrayRef,
    kind: Kind,
    field: &'p Field,
    label: &'p str,
}

impl<'p> CastArray<'p> {
    /// Prepares `array`, which is the column `field` of the file called `label`.
    pub fn new(
        array: &ArrayRef,
        field: &'p Field,
        treatment: &Treatment,
        label: &'p str,
    ) -> Result<Self, IngestError> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let cast = guarded(|| {
            if treatment.kind == Type::List {
                return cast_with_options(
                    &cast_with_options(array, plain(array.data_type()), &strict)?,
                    &treatment.through,
                    &strict,
                );
            } else if nested::children(array.data_type()).is_some() {
                return to_json(array, field);
            }
            // Strings go from a dictionary straight to views, which copies none of them.
            let plain_type = plain(array.data_type());
            let first = if matches!(plain_type, DataType::Utf8 | DataType::Binary) {
                &treatment.through
            } else {
                plain_type
            };
            cast_with_options(
                &cast_with_options(array, first, &strict)?,
                &treatment.through,
                &strict,
            )
        });
        let array = cast.or_else(|error| Err::<_, ArrowError>(error).at(place_of(field, label)))?;
        Ok(Self { array, kind: treatment.kind, field, label })
    }

    /// About the bytes in a vector of all its rows.
    pub fn bytes(&self) -> usize {
        let strings = match *self.array.data_type() {
            DataType::Utf8View => {
                self.array.as_string_view().lengths().map(|len| len as usize).sum()
            }
            DataType::BinaryView => {
                self.array.as_binary_view().lengths().map(|len| len as usize).sum()
            }
            DataType::FixedSizeBinary(len) => len as usize * self.array.len(),
            DataType::LargeList(_) => 2 * self.array.get_buffer_memory_size(),
            _ => 0,
        };
        strings + size_of::<i64>() * self.array.len()
    }

    /// The vector of some `lists`, whose elements are the field `item`.
    fn lists(&self, lists: &LargeListArray, item: &Field) -> Result<Vector, IngestError> {
        let (items, bounds) = nested::used(lists.values(), lists.offsets());
        let too_long = || {
            IngestError::at(
                place_of(self.field, self.label),
                "a list is longer than the limit of 16 MiB",
            )
        };
        if bounds.windows(2).any(|bounds| bounds[1] - bounds[0] > MAX_TEXT_BYTES / 2) {
            return Err(too_long());
        }
        let treatment = Treatment::required(item, self.label)?;
        let items = CastArray::new(&items, item, &treatment, self.label)?.vector(0..items.len())?;
        let (mut out, mut bytes) = (Vector::new(self.kind), Vec::new());
        for (row, bounds) in bounds.windows(2).enumerate() {
            bytes.clear();
            (bounds[0]..bounds[1]).for_each(|item| list::push(&items.get(item), &mut bytes));
            if lists.is_null(row) {
                out.push_null();
            } else if bytes.len() > MAX_TEXT_BYTES || !out.push_string(&bytes) {
                return Err(too_long());
            }
        }
        Ok(out)
    }

    /// The vector of some of its rows.
    pub fn vector(&self, rows: std::ops::Range<usize>) -> Result<Vector, IngestError> {
        let (array, mut out) = (self.array.slice(rows.start, rows.len()), Vector::new(self.kind));
        let float = |float: f64| i128::from(float_to_word(float));
        let mut is_out_of_range = false;
        let mut checked = |word: Option<i128>| {
            is_out_of_range |= word.is_none();
            word.unwrap_or(0)
        };
        let time = |ticks: i64, unit| {
            Some(nanos(ticks, unit)).filter(|nanos| (0..=NANOS_PER_DAY).contains(nanos))
        };
        let interval = |months: i64, days: i64, nanos| {
            IntervalParts::of(months.into(), days.into(), nanos).word()
        };
        match (array.data_type(), plain(self.field.data_type())) {
            (DataType::LargeList(item), _) => return self.lists(array.as_list(), item),
            (_, &DataType::Timestamp(unit, _)) => {
                words::<Int64Type>(&array, &mut out, |ticks| checked(timestamp(ticks, unit)))
            }
            (_, &DataType::Time32(unit)) => {
                words::<Int32Type>(&array, &mut out, |ticks| checked(time(ticks.into(), unit)))
            }
            (_, &DataType::Time64(unit)) => {
                words::<Int64Type>(&array, &mut out, |ticks| checked(time(ticks, unit)))
            }
            (_, &DataType::Duration(unit)) => words::<Int64Type>(&array, &mut out, |ticks| {
                checked(IntervalParts::of_duration(nanos(ticks, unit)).word())
            }),
            (DataType::Interval(IntervalUnit::YearMonth), _) => {
                words::<IntervalYearMonthType>(&array, &mut out, |months| {
                    checked(interval(months.into(), 0, 0))
                })
            }
            (DataType::Interval(IntervalUnit::DayTime), _) => {
                words::<IntervalDayTimeType>(&array, &mut out, |parts| {
                    checked(interval(
                        0,
                        parts.days.into(),
                        nanos(parts.milliseconds.into(), TimeUnit::Millisecond),
                    ))
                })
            }
            (DataType::Interval(IntervalUnit::MonthDayNano), _) => {
                words::<IntervalMonthDayNanoType>(&array, &mut out, |parts| {
                    checked(interval(
                        parts.months.into(),
                        parts.days.into(),
                        parts.nanoseconds.into(),
                    ))
                })
            }
            // Parquet's own intervals are unsigned months, days and milliseconds.
            (DataType::FixedSizeBinary(_), _) if self.kind == Type::Interval => {
                each(array.as_fixed_size_binary(), &mut out, |out, bytes| {
                    let part =
                        |place: usize| i64::from(u32::from_le_bytes(bytes.as_chunks().0[place]));
                    out.push_word(checked(interval(
                        part(0),
                        part(1),
                        nanos(part(2), TimeUnit::Millisecond),
                    )));
                })
            }
            (DataType::Int64, _) if let Some(period) = Period::of(self.field) => {
                words::<Int64Type>(&array, &mut out, |number| checked(period.start(number)))
            }
            (DataType::Utf8View, &DataType::Decimal128(_, 1..) | &DataType::Decimal256(_, 1..)) => {
                each(array.as_string_view(), &mut out, |out, digits| {
                    out.push_text(digits.trim_end_matches('0').trim_end_matches('.'));
                })
            }
            (DataType::Int32, _) => words::<Int32Type>(&array, &mut out, i128::from),
            (DataType::Int64, _) => words::<Int64Type>(&array, &mut out, i128::from),
            (DataType::UInt64, _) => words::<UInt64Type>(&array, &mut out, i128::from),
            (DataType::Decimal128(..), _) => words::<Decimal128Type>(&array, &mut out, i128::from),
            (DataType::Date32, _) => {
                words::<Date32Type>(&array, &mut out, |days| days.max(-i32::MAX).into())
            }
            (DataType::Float64, _) => words::<Float64Type>(&array, &mut out, float),
            (DataType::Float32, _) => {
                words::<Float32Type>(&array, &mut out, |single| float(floats::from_single(single)))
            }
            (DataType::Float16, _) => words::<Float16Type>(&array, &mut out, |half| {
                float(HALVES[usize::from(half.to_bits())])
            }),
            (DataType::Boolean, _) => {
                each(array.as_boolean(), &mut out, |out, truth| out.push_word(truth.into()))
            }
            (DataType::Utf8View, _) => each(array.as_string_view(), &mut out, Vector::push_text),
            (DataType::BinaryView, _) => each(array.as_binary_view(), &mut out, push_bytes),
            (DataType::FixedSizeBinary(_), _) => {
                each(array.as_fixed_size_binary(), &mut out, push_bytes)
            }
            _ => rows.for_each(|_| out.push_null()),
        }
        if is_out_of_range {
            let problem = match self.kind.base {
                Type::Time => "a time of day is not within one day",
                Type::Interval => "an interval is longer than 590,000 years",
                _ => "a timestamp is more than 292,000 years from 1970",
            };
            return Err(IngestError::at(place_of(self.field, self.label), problem));
        }
        Ok(out)
    }
}

type HalfFloat = <Float16Type as ArrowPrimitiveType>::Native;

/// What each half float is held as, by its bits.
static HALVES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    (0..=u16::MAX).map(|bits| floats::from_half(HalfFloat::from_bits(bits).into())).collect()
});

fn nanos(ticks: i64, unit: TimeUnit) -> i128 {
    i128::from(ticks)
        * match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1000,
            TimeUnit::Nanosecond => 1,
        }
}

/// The word of a timestamp: nanoseconds if that is its unit, and else microseconds. In any unit,
/// the extremes stand for the infinite ones.
fn timestamp(ticks: i64, unit: TimeUnit) -> Option<i128> {
    let is_infinite = ticks.saturating_abs() == i64::MAX;
    let per_tick = match unit {
        TimeUnit::Nanosecond if is_infinite => {
            return Some(INFINITE_NANOS * i128::from(ticks.signum()));
        }
        _ if is_infinite => 1,
        TimeUnit::Second => 1_000_000,
        TimeUnit::Millisecond => 1000,
        TimeUnit::Microsecond | TimeUnit::Nanosecond => 1,
    };
    ticks.max(-i64::MAX).checked_mul(per_tick).map(i128::from)
}

fn push_bytes(out: &mut Vector, bytes: &[u8]) {
    match <[u8; 16]>::try_from(bytes) {
        Ok(uuid) if out.kind() == Type::Uuid => {
            out.push_word(uuid_to_word(u128::from_be_bytes(uuid)))
        }
        _ => _ = out.push_string(bytes),
    }
}

#[inline(always)]
fn each<T>(
    items: impl IntoIterator<Item = Option<T>>,
    out: &mut Vector,
    mut push: impl FnMut(&mut Vector, T),
) {
    for item in items {
        match item {
            Some(item) => push(out, item),
            None => out.push_null(),
        }
    }
}

#[inline(always)]
fn words<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    out: &mut Vector,
    mut word: impl FnMut(T::Native) -> i128,
) {
    let array = array.as_primitive::<T>();
    out.reserve(array.len());
    if array.null_count() == 0 {
        array.values().iter().for_each(|&native| out.push_word(word(native)));
    } else {
        each(array, out, |out, native| out.push_word(word(native)));
    }
}

/// Ranges of `rows` whose vectors, of all `arrays`, take about `bytes` each.
pub fn pieces(
    arrays: &[CastArray<'_>],
    rows: usize,
    bytes: usize,
) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
    let count = (arrays.iter().map(CastArray::bytes).sum::<usize>() / bytes).max(1);
    let step = rows.div_ceil(count).max(1);
    (0..rows).step_by(step).map(move |start| start..rows.min(start + step))
}
