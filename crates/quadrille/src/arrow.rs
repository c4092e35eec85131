//! An answer as Arrow record batches.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::builder::{BinaryBuilder, FixedSizeBinaryBuilder, StringBuilder};
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, DurationMicrosecondType,
    DurationNanosecondType, Float16Type, Float32Type, Float64Type, Int64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, Time64NanosecondType, TimestampMicrosecondType,
    TimestampNanosecondType, UInt64Type,
};
use arrow_array::{
    ArrayRef, BooleanArray, ListArray, NullArray, PrimitiveArray, RecordBatch, RecordBatchOptions,
    RecordBatchReader,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use quadrille_value::calendar::{INFINITE_NANOS, NANOS_PER_MICRO};
use quadrille_value::interval::IntervalParts;
use quadrille_value::value::{word_to_float, word_to_uuid};
use quadrille_value::{Column, Kind, Subtype, Type, Vector, floats, list};

use crate::{Batch, Batches, Error, ErrorKind, Result, Run, Stats};

/// Batches are joined up to this many bytes, since Arrow's consumers pay a fixed cost for each.
const BATCH_BYTES: usize = 1 << 20;

/// The answer as a stream of Arrow record batches. A failure of the query is an
/// `ArrowError::ExternalError` that holds an [`Error`].
#[derive(Debug)]
pub struct ArrowBatches {
    kinds: Vec<Kind>,
    schema: SchemaRef,
    batches: Batches,
}

impl Run {
    /// The answer as Arrow record batches. Dropping the reader stops the query.
    ///
    /// Each type has the Arrow type of its name and width. Dates are `Date32`, instants have the
    /// zone `UTC`, times are `Time64` in nanoseconds, intervals `MonthDayNano`, text and RDF terms
    /// `Utf8`, bytes `Binary`, decimals `Decimal128`, lists `List`, and UUIDs the extension type `arrow.uuid`.
    pub fn arrow(self) -> Result<ArrowBatches> {
        let (kinds, schema) = self.arrow_types()?;
        Ok(ArrowBatches { kinds, schema, batches: self.batches()? })
    }

    /// The whole answer as Arrow record batches, in the types that [`Run::arrow`] gives. This is
    /// faster than reading that: the query runs on the caller's thread, and its threads make the arrays.
    pub fn to_arrow(&self) -> Result<(SchemaRef, Vec<RecordBatch>)> {
        let (kinds, schema) = self.arrow_types()?;
        let (waiting, done) = (Mutex::new((Vec::new(), 0)), Mutex::new(Vec::new()));
        let convert = |parts: &[Batch]| {
            let batch = record_batch(&kinds, &schema, parts);
            let goes_on = batch.is_ok();
            done.lock().unwrap_or_else(PoisonError::into_inner).push(batch);
            goes_on
        };
        self.request(|request| {
            request.rows(&|batch| {
                let mut guard = waiting.lock().unwrap_or_else(PoisonError::into_inner);
                guard.1 += batch.bytes() + batch.rows;
                guard.0.push(Batch(std::mem::take(batch)));
                let full = (guard.1 >= BATCH_BYTES).then(|| std::mem::take(&mut *guard).0);
                drop(guard);
                full.is_none_or(|parts| convert(&parts))
            })
        })?;
        if let (parts, 1..) = waiting.into_inner().unwrap_or_else(PoisonError::into_inner) {
            convert(&parts);
        }
        let batches = done.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok((schema, batches.into_iter().collect::<Result<_>>()?))
    }

    fn arrow_types(&self) -> Result<(Vec<Kind>, SchemaRef)> {
        let columns = self.columns()?;
        Ok((columns.iter().map(Kind::of).collect(), schema_of(&columns)?))
    }
}

/// The schema that [`Run::arrow`] gives an answer with these columns.
pub fn schema_of(columns: &[Column]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::new(columns.iter().map(field).collect::<Result<Vec<_>>>()?)))
}

/// The rows of `parts`, one after another.
fn record_batch(kinds: &[Kind], schema: &SchemaRef, parts: &[Batch]) -> Result<RecordBatch> {
    let column = |(index, &kind): (usize, &Kind)| {
        array(kind, &parts.iter().map(|batch| &batch.0.vectors[index]).collect::<Vec<_>>())
    };
    let options =
        RecordBatchOptions::new().with_row_count(Some(parts.iter().map(Batch::len).sum()));
    let arrays = kinds.iter().enumerate().map(column).collect::<Result<_>>()?;
    RecordBatch::try_new_with_options(schema.clone(), arrays, &options).map_err(refused)
}

impl ArrowBatches {
    /// What the query did, once it has given its last batch.
    pub fn stats(&self) -> Option<&Stats> {
        self.batches.stats()
    }

    /// The next batch, as the iterator gives it, but with this crate's own error.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let (mut parts, mut bytes) = (Vec::<Batch>::new(), 0);
        while bytes < BATCH_BYTES
            && let Some(batch) = self.batches.next().transpose()?
        {
            bytes += batch.0.bytes() + batch.len();
            parts.push(batch);
        }
        (bytes > 0).then(|| record_batch(&self.kinds, &self.schema, &parts)).transpose()
    }
}

impl Iterator for ArrowBatches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().map_err(|error| ArrowError::ExternalError(Box::new(error))).transpose()
    }
}

impl RecordBatchReader for ArrowBatches {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

fn refused(error: ArrowError) -> Error {
    Error::new(ErrorKind::Query, error)
}

fn field(column: &Column) -> Result<Field> {
    let field = Field::new(column.name(), array(Kind::of(column), &[])?.data_type().clone(), true);
    let mark = match column.kind() {
        Type::Uuid => Some(("ARROW:extension:name", "arrow.uuid".to_owned())),
        // Loading could not tell these types from their values.
        Type::Term | Type::UInt | Type::TimestampNanos | Type::Bytes | Type::Interval => {
            Some(("quadrille.type", column.type_name()))
        }
        _ => None,
    };
    Ok(field.with_metadata(
        mark.into_iter().map(|(key, value)| (key.to_owned(), value)).collect::<HashMap<_, _>>(),
    ))
}

/// The values of `parts`, one after another.
fn array<'p>(kind: Kind, parts: &[&'p Vector]) -> Result<ArrayRef> {
    let rows = || {
        let rows = parts.iter().flat_map(|&part| (0..part.len()).map(move |row| (part, row)));
        rows.map(|(part, row)| (!part.is_null(row)).then_some((part, row)))
    };
    let words = || rows().map(|cell| cell.map(|(part, row)| part.word(row)));
    let len = parts.iter().map(|part| part.len()).sum();
    let float = |word: i128| word_to_float(word as i64);
    let zone = (kind.subtype == Subtype::Utc).then_some("UTC");
    let check = |fits: &dyn Fn(i128) -> bool| match words().flatten().find(|&word| !fits(word)) {
        Some(far) => {
            let problem = format!("overflow: Arrow's 64 bits cannot hold {}", kind.value(far));
            Err(Error::new(ErrorKind::Overflow, problem))
        }
        None => Ok(()),
    };
    let is_narrow = |ticks: i128| i64::try_from(ticks).is_ok();
    Ok(match kind.base {
        Type::Int => Arc::new(primitive::<Int64Type>(parts, |word| word as i64)),
        Type::UInt => Arc::new(primitive::<UInt64Type>(parts, |word| word as u64)),
        Type::Decimal => {
            let units = primitive::<Decimal128Type>(parts, |word| word);
            Arc::new(
                units
                    .with_precision_and_scale(kind.precision, kind.scale as i8)
                    .map_err(refused)?,
            )
        }
        Type::Float => Arc::new(primitive::<Float64Type>(parts, float)),
        Type::Float32 => {
            Arc::new(primitive::<Float32Type>(parts, |word| floats::to_single(float(word))))
        }
        Type::Float16 => {
            let half = <Float16Type as ArrowPrimitiveType>::Native::from_f64;
            Arc::new(primitive::<Float16Type>(parts, |word| half(floats::to_half(float(word)))))
        }
        Type::Date => Arc::new(primitive::<Date32Type>(parts, |word| word as i32)),
        Type::Timestamp => Arc::new(
            primitive::<TimestampMicrosecondType>(parts, |word| word as i64)
                .with_timezone_opt(zone),
        ),
        Type::TimestampNanos => {
            check(&|word| is_narrow(word) || word.saturating_abs() == INFINITE_NANOS)?;
            let nanos = |word: i128| i64::try_from(word).unwrap_or(i64::MAX * word.signum() as i64);
            Arc::new(primitive::<TimestampNanosecondType>(parts, nanos).with_timezone_opt(zone))
        }
        Type::Time => Arc::new(primitive::<Time64NanosecondType>(parts, |word| word as i64)),
        Type::Interval if kind == Kind::DURATION => {
            let micros = |word| IntervalParts::length(word) / NANOS_PER_MICRO;
            check(&|word| is_narrow(micros(word)))?;
            Arc::new(primitive::<DurationMicrosecondType>(parts, |word| micros(word) as i64))
        }
        Type::Interval if kind == Kind::DURATION_NANOS => {
            check(&|word| is_narrow(IntervalParts::length(word)))?;
            Arc::new(primitive::<DurationNanosecondType>(parts, |word| {
                IntervalParts::length(word) as i64
            }))
        }
        Type::Interval => {
            check(&|word| is_narrow(IntervalParts::of_word(word).nanos))?;
            Arc::new(primitive::<IntervalMonthDayNanoType>(parts, |word| {
                let IntervalParts { months, days, nanos } = IntervalParts::of_word(word);
                IntervalMonthDayNano::new(months as i32, days as i32, nanos as i64)
            }))
        }
        Type::Bool => {
            Arc::new(words().map(|cell| cell.map(|word| word != 0)).collect::<BooleanArray>())
        }
        Type::Text | Type::Term => {
            let mut builder =
                StringBuilder::with_capacity(len, parts.iter().map(|part| part.heap().len()).sum());
            for part in parts {
                (0..part.len()).for_each(|row| {
                    builder.append_option((!part.is_null(row)).then(|| part.text(row)))
                });
            }
            Arc::new(builder.finish())
        }
        Type::Bytes => {
            let mut builder = BinaryBuilder::new();
            builder.extend(rows().map(|cell| cell.map(|(part, row)| part.string(row))));
            Arc::new(builder.finish())
        }
        Type::List => {
            let frames = |cell: Option<(&'p Vector, usize)>| {
                list::frames(cell.map_or(&[], |(part, row)| part.string(row)))
            };
            let mut elements = Vector::new(kind.element());
            rows().flat_map(frames).for_each(|frame| elements.push_frame(Some(frame)));
            let offsets = OffsetBuffer::from_lengths(rows().map(|cell| frames(cell).count()));
            let (item, nulls) = (
                field(&kind.element().column("item"))?,
                rows().map(|cell| cell.is_some()).collect(),
            );
            Arc::new(
                ListArray::try_new(
                    item.into(),
                    offsets,
                    array(kind.element(), &[&elements])?,
                    Some(nulls),
                )
                .map_err(refused)?,
            )
        }
        Type::Uuid => {
            let mut builder = FixedSizeBinaryBuilder::new(size_of::<u128>() as i32);
            for word in words() {
                match word {
                    Some(word) => {
                        builder.append_value(word_to_uuid(word).to_be_bytes()).map_err(refused)?
                    }
                    None => builder.append_null(),
                }
            }
            Arc::new(builder.finish())
        }
        _ => Arc::new(NullArray::new(len)),
    })
}

fn primitive<T: ArrowPrimitiveType>(
    parts: &[&Vector],
    native: impl Fn(i128) -> T::Native,
) -> PrimitiveArray<T> {
    let Some(whole) = parts.iter().map(|part| part.narrow_words()).collect::<Option<Vec<_>>>()
    else {
        let rows = parts.iter().flat_map(|&part| (0..part.len()).map(move |row| (part, row)));
        return rows
            .map(|(part, row)| (!part.is_null(row)).then(|| native(part.word(row))))
            .collect();
    };
    let mut values = Vec::with_capacity(whole.iter().map(|words| words.len()).sum());
    whole.iter().for_each(|words| values.extend(words.iter().map(|&word| native(word.into()))));
    PrimitiveArray::new(values.into(), None)
}
