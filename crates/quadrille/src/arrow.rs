//! An answer as Arrow record batches.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, FixedSizeBinaryBuilder, StringBuilder};
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float16Type, Float32Type, Float64Type,
    Int64Type, TimestampMicrosecondType, TimestampNanosecondType, UInt64Type,
};
use arrow_array::{
    ArrayRef, BooleanArray, Int64Array, NullArray, PrimitiveArray, RecordBatch, RecordBatchOptions,
    RecordBatchReader,
};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use quadrille_format::calendar::INFINITE_NANOS;
use quadrille_format::value::{word_to_float, word_to_uuid};
use quadrille_format::{Column, Kind, Type, Value, Vector, floats};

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
    /// Each type has the Arrow type of its name and width. Dates are `Date32`, timestamps have no
    /// zone, text and RDF terms are `Utf8`, bytes `Binary`, decimals `Decimal128`, and UUIDs the
    /// extension type `arrow.uuid`.
    pub fn arrow(self) -> Result<ArrowBatches> {
        let columns = self.columns()?;
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Result<Vec<_>>>()?));
        Ok(ArrowBatches {
            kinds: columns.iter().map(Kind::of).collect(),
            schema,
            batches: self.batches()?,
        })
    }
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
        let column = |(index, &kind): (usize, &Kind)| {
            array(kind, &parts.iter().map(|batch| &batch.0.vectors[index]).collect::<Vec<_>>())
        };
        let options =
            RecordBatchOptions::new().with_row_count(Some(parts.iter().map(Batch::len).sum()));
        if bytes == 0 {
            return Ok(None);
        }
        let arrays = self.kinds.iter().enumerate().map(column).collect::<Result<_>>()?;
        RecordBatch::try_new_with_options(self.schema(), arrays, &options)
            .map(Some)
            .map_err(refused)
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
        kind @ (Type::Term | Type::UInt | Type::TimestampNanos | Type::Bytes) => {
            Some(("quadrille.type", kind.to_string()))
        }
        _ => None,
    };
    Ok(field.with_metadata(
        mark.into_iter().map(|(key, value)| (key.to_owned(), value)).collect::<HashMap<_, _>>(),
    ))
}

/// The values of `parts`, one after another.
fn array(kind: Kind, parts: &[&Vector]) -> Result<ArrayRef> {
    let rows = || {
        let rows = parts.iter().flat_map(|&part| (0..part.len()).map(move |row| (part, row)));
        rows.map(|(part, row)| (!part.is_null(row)).then_some((part, row)))
    };
    let words = || rows().map(|own| own.map(|(part, row)| part.word(row)));
    let float = |word: i128| word_to_float(word as i64);
    Ok(match kind.base {
        Type::Int => match parts.iter().map(|part| part.ints()).collect::<Option<Vec<_>>>() {
            Some(whole) => Arc::new(Int64Array::from(whole.concat())),
            None => Arc::new(primitive::<Int64Type>(words(), |word| word as i64)),
        },
        Type::UInt => Arc::new(primitive::<UInt64Type>(words(), |word| word as u64)),
        Type::Decimal => {
            let units = primitive::<Decimal128Type>(words(), |word| word);
            Arc::new(
                units
                    .with_precision_and_scale(kind.precision, kind.scale as i8)
                    .map_err(refused)?,
            )
        }
        Type::Float => Arc::new(primitive::<Float64Type>(words(), float)),
        Type::Float32 => {
            Arc::new(primitive::<Float32Type>(words(), |word| floats::to_single(float(word))))
        }
        Type::Float16 => {
            let half = <Float16Type as ArrowPrimitiveType>::Native::from_f64;
            Arc::new(primitive::<Float16Type>(words(), |word| half(floats::to_half(float(word)))))
        }
        Type::Date => Arc::new(primitive::<Date32Type>(words(), |word| word as i32)),
        Type::Timestamp => {
            Arc::new(primitive::<TimestampMicrosecondType>(words(), |word| word as i64))
        }
        Type::TimestampNanos => {
            let is_far = |&word: &i128| {
                i64::try_from(word).is_err() && word.saturating_abs() != INFINITE_NANOS
            };
            if let Some(far) = words().flatten().find(is_far) {
                let problem =
                    format!("overflow: Arrow's nanoseconds cannot hold {}", kind.value(far));
                return Err(Error::new(ErrorKind::Overflow, problem));
            }
            let nanos = |word: i128| i64::try_from(word).unwrap_or(i64::MAX * word.signum() as i64);
            Arc::new(primitive::<TimestampNanosecondType>(words(), nanos))
        }
        Type::Bool => {
            Arc::new(words().map(|own| own.map(|word| word != 0)).collect::<BooleanArray>())
        }
        Type::Text | Type::Term => {
            let mut builder = StringBuilder::new();
            builder.extend(parts.iter().flat_map(|part| part.iter()).map(|value| match value {
                Value::Text(text) | Value::Term(text) => Some(text),
                _ => None,
            }));
            Arc::new(builder.finish())
        }
        Type::Bytes => {
            let mut builder = BinaryBuilder::new();
            builder.extend(rows().map(|own| own.map(|(part, row)| part.string(row))));
            Arc::new(builder.finish())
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
        _ => Arc::new(NullArray::new(rows().count())),
    })
}

fn primitive<T: ArrowPrimitiveType>(
    words: impl Iterator<Item = Option<i128>>,
    native: impl Fn(i128) -> T::Native,
) -> PrimitiveArray<T> {
    words.map(|word| word.map(&native)).collect()
}
