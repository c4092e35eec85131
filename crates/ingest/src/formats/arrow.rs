//! Parquet and Arrow IPC, both read as Arrow record batches.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchReader};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use quadrille_format::text::excerpt;
use quadrille_format::{Type, Value};

use super::source::{Facts, Source};
use crate::bytes::{Origin, share};
use crate::error::{At, Stop};
use crate::intake::{Intake, Rows};
use crate::load::Load;
use crate::types::Entry;
use crate::{Format, IngestError};

/// Rows decoded at a time: few enough that long texts stay within any budget.
const BATCH_ROWS: usize = 4096;

/// Rows in a batch of the spool, each of which is read back whole.
const SPOOLED_ROWS: usize = 1 << 16;

type Batches = Box<dyn RecordBatchReader + Send>;

pub struct Columnar<'a> {
    origin: &'a Origin,
    format: Format,
    file: File,
    facts: Facts,
}

/// Keeps batches that can be read only once, since a late cell may call for a second pass.
pub fn spool(label: String, batches: Batches, load: &Load<'_>) -> Result<Origin, IngestError> {
    let file = load.settings.space.temporary_file()?;
    let mut out = StreamWriter::try_new(BufWriter::new(&file), &batches.schema()).at(&label)?;
    for batch in batches {
        let batch = batch.at(&label)?;
        for start in (0..batch.num_rows()).step_by(SPOOLED_ROWS) {
            out.write(&batch.slice(start, (batch.num_rows() - start).min(SPOOLED_ROWS)))
                .at(&label)?;
            load.settings.progress.advance(0)?;
        }
    }
    out.finish().and_then(|()| out.flush()).at(&label)?;
    drop(out);
    Ok(Origin::of_temporary(label, file, load))
}

/// The Arrow type that a column is read through, and the least type that holds it.
/// `None` for lists, structs and the like.
fn treatment(own: &DataType) -> Option<(DataType, Option<Type>)> {
    use DataType::*;
    Some(match own {
        Null => (Null, Some(Type::Null)),
        Boolean => (Boolean, Some(Type::Bool)),
        UInt64 => (UInt64, Some(Type::Int)),
        _ if own.is_integer() => (Int64, Some(Type::Int)),
        _ if own.is_floating() => (Float64, Some(Type::Float)),
        // Read from their digits, so that one which no float holds makes the column text.
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            (LargeUtf8, Some(if *scale > 0 { Type::Float } else { Type::Int }))
        }
        Date32 | Date64 => (Date32, Some(Type::Date)),
        Timestamp(..) => (Int64, Some(Type::Timestamp)),
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | Time32(_) | Time64(_)
        | Duration(_) => (LargeUtf8, Some(Type::Text)),
        Dictionary(_, values) => treatment(values)?,
        _ => return None,
    })
}

/// Runs a decoder. These are meant to return errors, but some damaged files make them panic.
fn guarded<T>(decode: impl FnOnce() -> Result<T, ArrowError>) -> Result<T, ArrowError> {
    catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(ArrowError::ParseError("the file is damaged".into())))
}

impl<'a> Columnar<'a> {
    pub fn open(origin: &'a Origin, format: Format, load: &Load<'_>) -> Result<Self, IngestError> {
        let mut columnar =
            Self { origin, format, file: origin.seekable(load)?, facts: Facts::default() };
        let schema = columnar.batches(None).at(origin.label())?.0.schema();
        let columns = schema.fields().iter().map(|field| {
            let is_term = field.metadata().get("quadrille.type").is_some_and(|kind| kind == "term");
            (
                field.name(),
                if is_term {
                    Some(Type::Term)
                } else {
                    treatment(field.data_type()).and_then(|(_, kind)| kind)
                },
            )
        });
        columnar.facts =
            Facts::of(if format == Format::Parquet { "Parquet" } else { "Arrow" }, "row", columns);
        Ok(columnar)
    }

    /// The batches of the given columns, which ascend, and the rows in the file if it says.
    fn batches(&self, columns: Option<Vec<usize>>) -> Result<(Batches, Option<u64>), ArrowError> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        guarded(|| {
            if self.format == Format::Parquet {
                let builder =
                    ParquetRecordBatchReaderBuilder::try_new(file)?.with_batch_size(BATCH_ROWS);
                let mask = columns.map_or(ProjectionMask::all(), |columns| {
                    ProjectionMask::roots(builder.parquet_schema(), columns)
                });
                let rows = builder.metadata().file_metadata().num_rows().try_into().ok();
                Ok((Box::new(builder.with_projection(mask).build()?) as Batches, rows))
            } else if self.origin.start(6)? == b"ARROW1" {
                Ok((Box::new(FileReader::try_new(BufReader::new(file), columns)?), None))
            } else {
                Ok((Box::new(StreamReader::try_new(BufReader::new(file), columns)?), None))
            }
        })
    }

    fn push(
        &self,
        batch: &RecordBatch,
        columns: &[usize],
        first_row: u64,
        rows: &mut Rows<'_, '_>,
    ) -> Result<(), Stop> {
        let prepare = |(array, field): (&ArrayRef, &arrow_schema::FieldRef)| {
            let place = format!("{}, column `{}`", self.origin.label(), excerpt(field.name()));
            let unsupported = || {
                format!(
                    "its type, {}, is not supported; leave it out with --columns",
                    excerpt(&field.data_type().to_string())
                )
            };
            let (through, kind) =
                treatment(field.data_type()).ok_or_else(unsupported).at(&place)?;
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            let plain = if let DataType::Dictionary(_, values) = field.data_type() {
                values
            } else {
                field.data_type()
            };
            let cast = guarded(|| {
                cast_with_options(&cast_with_options(array, plain, &strict)?, &through, &strict)
            });
            Ok((cast.at(&place)?, plain.clone(), kind))
        };
        let arrays = batch
            .columns()
            .iter()
            .zip(batch.schema_ref().fields())
            .map(prepare)
            .collect::<Result<Vec<_>, IngestError>>()?;
        let readers: Vec<_> = arrays
            .iter()
            .map(|(array, own, kind)| (array.logical_nulls(), reader(array, own, *kind)))
            .collect();
        let mut cells = vec![Entry::NULL; self.facts.kinds.len()];
        for row in 0..batch.num_rows() {
            for (&column, (nulls, read)) in columns.iter().zip(&readers) {
                cells[column] = if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    Entry::NULL
                } else {
                    read(row)
                };
            }
            rows.push(&cells, &(first_row + row as u64))?;
        }
        Ok(())
    }
}

/// What gives the cells of `array`, which has been cast from `own` as [`treatment`] says.
fn reader<'c>(
    array: &'c ArrayRef,
    own: &DataType,
    kind: Option<Type>,
) -> Box<dyn Fn(usize) -> Entry<'c> + 'c> {
    fn boxed<'c, A: Copy + 'c>(
        array: A,
        read: impl Fn(A, usize) -> Entry<'c> + 'c,
    ) -> Box<dyn Fn(usize) -> Entry<'c> + 'c> {
        Box::new(move |row| read(array, row))
    }
    match (array.data_type(), own) {
        (_, &DataType::Timestamp(unit, _)) => {
            boxed(array.as_primitive::<Int64Type>(), move |array, row| {
                timestamp(array.value(row), unit)
            })
        }
        (DataType::Boolean, _) => {
            boxed(array.as_boolean(), |array, row| Entry::Value(array.value(row).into()))
        }
        (DataType::Int64, _) => boxed(array.as_primitive::<Int64Type>(), |array, row| {
            Entry::Value(array.value(row).into())
        }),
        (DataType::Float64, _) => boxed(array.as_primitive::<Float64Type>(), |array, row| {
            Entry::Value(array.value(row).into())
        }),
        (DataType::Date32, _) => boxed(array.as_primitive::<Date32Type>(), |array, row| {
            Entry::Value(Value::Date(array.value(row)))
        }),
        (DataType::UInt64, _) => boxed(array.as_primitive::<UInt64Type>(), |array, row| {
            Entry::Value(
                i64::try_from(array.value(row))
                    .map_or_else(|_| array.value(row).to_string().into(), Value::Int),
            )
        }),
        (DataType::LargeUtf8, _) if kind == Some(Type::Text) => {
            boxed(array.as_string::<i64>(), |array, row| Entry::Value(array.value(row).into()))
        }
        (DataType::LargeUtf8, _) => {
            boxed(array.as_string::<i64>(), |array, row| Entry::Spelled(array.value(row).into()))
        }
        _ => Box::new(|_| Entry::NULL),
    }
}

/// A time finer than a microsecond becomes text, since a timestamp would round it.
fn timestamp(ticks: i64, unit: TimeUnit) -> Entry<'static> {
    Entry::Value(match unit {
        TimeUnit::Second => Value::Timestamp(ticks.saturating_mul(1_000_000)),
        TimeUnit::Millisecond => Value::Timestamp(ticks.saturating_mul(1000)),
        TimeUnit::Microsecond => Value::Timestamp(ticks),
        TimeUnit::Nanosecond if ticks % 1000 == 0 => Value::Timestamp(ticks / 1000),
        TimeUnit::Nanosecond => format!(
            "{}.{:09}",
            Value::Timestamp(ticks.div_euclid(1_000_000_000) * 1_000_000),
            ticks.rem_euclid(1_000_000_000)
        )
        .into(),
    })
}

impl Source for Columnar<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let mut columns = intake.picks.to_vec();
        columns.sort_unstable();
        columns.dedup();
        let (origin, mut read) = (self.origin, 0u64);
        let (mut batches, total) = self.batches(Some(columns.clone())).at(origin.label())?;
        let next = || {
            let batch = guarded(|| batches.next().transpose())
                .at(format_args!("{}, after row {read}", origin.label()))?;
            let first_row = read + 1;
            read += batch.as_ref().map_or(0, |batch| batch.num_rows() as u64);
            let share = if batch.is_some() {
                read as f64 / total.unwrap_or(u64::MAX).max(read) as f64
            } else {
                1.0
            };
            origin.reach((origin.size().unwrap_or(0) as f64 * share) as u64);
            Ok(batch.map(|batch| (batch, first_row)))
        };
        share(intake.threads(), next, |(batch, first_row)| {
            intake.take(|rows| self.push(&batch, &columns, first_row, rows))
        })
    }
}
