//! An answer as Arrow record batches.

use std::sync::Arc;

use arrow_array::builder::{
    BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, StringBuilder,
    TimestampMicrosecondBuilder,
};
use arrow_array::{
    ArrayRef, Int64Array, NullArray, RecordBatch, RecordBatchOptions, RecordBatchReader,
};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use quadrille_format::{Column, Type, Value, Vector};

use crate::{Batch, Batches, Error, ErrorKind, Result, Run, Stats};

/// Batches are joined up to this many bytes, since Arrow's consumers pay a fixed cost for each.
const BATCH_BYTES: usize = 1 << 20;

/// The answer as a stream of Arrow record batches. A failure of the query is an
/// `ArrowError::ExternalError` that holds an [`Error`].
#[derive(Debug)]
pub struct ArrowBatches {
    kinds: Vec<Type>,
    schema: SchemaRef,
    batches: Batches,
}

impl Run {
    /// The answer as Arrow record batches. Dropping the reader stops the query.
    ///
    /// Integers are `Int64`, floats `Float64`, dates `Date32`, timestamps microseconds with no
    /// zone, and text and RDF terms `Utf8`.
    pub fn arrow(self) -> Result<ArrowBatches> {
        let field = |column: &Column| {
            let field =
                Field::new(column.name(), array(column.kind(), &[]).data_type().clone(), true);
            let mark = (column.kind() == Type::Term)
                .then(|| ("quadrille.type".to_owned(), "term".to_owned()));
            field.with_metadata(mark.into_iter().collect::<std::collections::HashMap<_, _>>())
        };
        let columns = self.columns()?;
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()));
        Ok(ArrowBatches {
            kinds: columns.iter().map(Column::kind).collect(),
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
        let column = |(index, &kind): (usize, &Type)| {
            array(kind, &parts.iter().map(|batch| &batch.0.vectors[index]).collect::<Vec<_>>())
        };
        let options =
            RecordBatchOptions::new().with_row_count(Some(parts.iter().map(Batch::len).sum()));
        let batch = (bytes > 0).then(|| {
            RecordBatch::try_new_with_options(
                self.schema(),
                self.kinds.iter().enumerate().map(column).collect(),
                &options,
            )
        });
        batch.transpose().map_err(|error| Error::new(ErrorKind::Query, error))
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

/// The values of `parts`, one after another.
fn array(kind: Type, parts: &[&Vector]) -> ArrayRef {
    let values = || parts.iter().flat_map(|part| part.iter());
    // An array of the values of one variant; any other is null.
    macro_rules! collect {
        ($builder:ty, $variant:ident) => {{
            let native = |value| if let Value::$variant(own) = value { Some(own) } else { None };
            let mut builder = <$builder>::new();
            builder.extend(values().map(native));
            Arc::new(builder.finish())
        }};
    }
    match kind {
        Type::Int => match parts.iter().map(|part| part.ints()).collect::<Option<Vec<_>>>() {
            Some(whole) => Arc::new(Int64Array::from(whole.concat())),
            None => collect!(Int64Builder, Int),
        },
        Type::Float => collect!(Float64Builder, Float),
        Type::Date => collect!(Date32Builder, Date),
        Type::Timestamp => collect!(TimestampMicrosecondBuilder, Timestamp),
        Type::Bool => collect!(BooleanBuilder, Bool),
        Type::Text | Type::Term => collect!(StringBuilder, Text),
        _ => Arc::new(NullArray::new(values().count())),
    }
}
