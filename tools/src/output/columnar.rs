//! Parquet and Arrow IPC.

use std::error::Error;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use quadrille::arrow_array::cast::AsArray;
use quadrille::arrow_array::types::{IntervalMonthDayNano, IntervalMonthDayNanoType};
use quadrille::arrow_array::{RecordBatch, RecordBatchReader, RecordBatchWriter, StringArray};
use quadrille::arrow_schema::{ArrowError, DataType, Field, Schema};
use quadrille::{ArrowBatches, Run, Stats};
use quadrille_value::interval::IntervalParts;

use super::OutputFormat;
use crate::failure::Failure;

/// A row group is held in memory until it is written, so this bounds what writing holds.
const ROW_GROUP_BYTES: usize = 8 << 20;

pub fn write(
    format: OutputFormat,
    run: Run,
    out: &mut (impl Write + Send),
) -> Result<Stats, Failure> {
    let mut batches = run.arrow()?;
    if batches.schema().fields().is_empty() {
        return Err(Failure::Error(
            "Parquet and Arrow need an answer with at least one column".into(),
        ));
    }
    let schema = batches.schema();
    match format {
        OutputFormat::Arrow => arrow(&mut batches, FileWriter::try_new(out, &schema)),
        OutputFormat::Arrows => arrow(&mut batches, StreamWriter::try_new(out, &schema)),
        _ => parquet(&mut batches, out),
    }
    .map_err(|error| cause(&*error))?;
    Ok(batches.stats().cloned().unwrap_or_default())
}

fn parquet(batches: &mut ArrowBatches, out: impl Write + Send) -> Result<(), Box<dyn Error>> {
    let properties =
        WriterProperties::builder().set_compression(Compression::ZSTD(Default::default())).build();
    let schema = with_intervals_as_text(RecordBatch::new_empty(batches.schema()))?.schema();
    let mut writer = ArrowWriter::try_new(out, schema, Some(properties))?;
    for batch in batches {
        writer.write(&with_intervals_as_text(batch?)?)?;
        if writer.memory_size() > ROW_GROUP_BYTES {
            writer.flush()?;
        }
    }
    Ok(writer.close().map(drop)?)
}

/// Parquet's own intervals have no sign and nothing finer than a millisecond. The field's mark
/// makes the text load back as intervals.
fn with_intervals_as_text(batch: RecordBatch) -> Result<RecordBatch, ArrowError> {
    let (schema, mut arrays, _) = batch.into_parts();
    let mut fields = schema.fields().to_vec();
    for (array, field) in arrays.iter_mut().zip(&mut fields) {
        if let Some(intervals) = array.as_primitive_opt::<IntervalMonthDayNanoType>() {
            let spell = |parts: IntervalMonthDayNano| {
                IntervalParts::of(parts.months.into(), parts.days.into(), parts.nanoseconds.into())
                    .to_string()
            };
            *array = Arc::new(StringArray::from_iter(intervals.iter().map(|cell| cell.map(spell))));
            *field = Field::clone(field).with_data_type(DataType::Utf8).into();
        }
    }
    RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)
}

fn arrow(
    batches: &mut ArrowBatches,
    writer: Result<impl RecordBatchWriter, impl Error + 'static>,
) -> Result<(), Box<dyn Error>> {
    let mut writer = writer?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(writer.close()?)
}

/// The query's or the output's own error, out of the wrappers that it travelled in.
fn cause(error: &(dyn Error + 'static)) -> Failure {
    let first = std::iter::successors(Some(error), |&error| error.source()).find_map(|error| {
        let of_output = || {
            error
                .downcast_ref::<io::Error>()
                .map(|error| io::Error::new(error.kind(), error.to_string()).into())
        };
        error.downcast_ref::<quadrille::Error>().cloned().map(Failure::from).or_else(of_output)
    });
    first.unwrap_or_else(|| Failure::Error(error.to_string()))
}
