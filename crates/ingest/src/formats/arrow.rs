//! Arrow IPC, as a file or a stream.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, Schema};

use super::arrays::{Prepared, Treatment, guarded, pieces};
use super::source::{Facts, Source};
use crate::IngestError;
use crate::bytes::{Origin, share};
use crate::error::{At, Stop};
use crate::intake::{Intake, Typed};
use crate::load::Load;

/// Rows in a batch of the spool, each of which is read back whole; fewer if they are wide.
const SPOOLED_ROWS: usize = 1 << 16;

type Batches = Box<dyn RecordBatchReader + Send>;

pub struct Arrow<'a> {
    origin: &'a Origin,
    file: File,
    facts: Facts,
}

/// Keeps batches that can be read only once, since a late cell may call for a second pass.
pub fn spool(label: String, batches: Batches, load: &Load<'_>) -> Result<Origin, IngestError> {
    let file = load.settings.space.temporary_file()?;
    let mut out = StreamWriter::try_new(BufWriter::new(&file), &batches.schema()).at(&label)?;
    for batch in batches {
        let batch = batch.at(&label)?;
        let step = rows_per_batch(batch.num_columns(), load).min(SPOOLED_ROWS);
        for start in (0..batch.num_rows()).step_by(step) {
            out.write(&batch.slice(start, (batch.num_rows() - start).min(step))).at(&label)?;
            load.settings.progress.advance(0)?;
        }
    }
    out.finish().and_then(|()| out.flush()).at(&label)?;
    drop(out);
    Ok(Origin::of_temporary(label, file, load))
}

/// How many rows of this many columns make a batch, if they hold no strings.
pub fn rows_per_batch(columns: usize, load: &Load<'_>) -> usize {
    (load.settings.batch_bytes() / size_of::<i64>() / columns.max(1)).max(1)
}

/// What a file in this `format` says of itself.
pub fn facts(format: &str, schema: &Schema) -> Facts {
    let columns = schema
        .fields()
        .iter()
        .map(|field| (field.name(), Treatment::of(field).map(|own| own.least)));
    Facts::of(format, "row", columns)
}

impl<'a> Arrow<'a> {
    pub fn open(origin: &'a Origin, load: &Load<'_>) -> Result<Self, IngestError> {
        let mut arrow = Self { origin, file: origin.seekable(load)?, facts: Facts::default() };
        arrow.facts = facts("Arrow", &arrow.batches(None).at(origin.label())?.schema());
        Ok(arrow)
    }

    /// The batches of the given columns, which ascend.
    fn batches(&self, columns: Option<Vec<usize>>) -> Result<Batches, ArrowError> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        guarded(|| {
            Ok(if self.origin.start(6)? == b"ARROW1" {
                Box::new(FileReader::try_new(BufReader::new(file), columns)?) as Batches
            } else {
                Box::new(StreamReader::try_new(BufReader::new(file), columns)?)
            })
        })
    }
}

impl Source for Arrow<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let (label, columns) = (self.origin.label(), intake.columns());
        let mut batches = self.batches(Some(columns.clone())).at(label)?;
        let (schema, step) = (batches.schema(), rows_per_batch(columns.len(), intake.load));
        let treatments = schema.fields().iter().map(|field| Treatment::required(field, label));
        let treatments = treatments.collect::<Result<Vec<_>, _>>()?;
        let (mut rest, mut read) = (RecordBatch::new_empty(schema.clone()), 0);
        let next = || {
            while rest.num_rows() == 0 {
                let place = format!("{label}, after row {read}");
                let Some(batch) = guarded(|| batches.next().transpose()).at(place)? else {
                    self.origin.reach(self.origin.size().unwrap_or(0));
                    return Ok(None);
                };
                rest = batch;
            }
            let (rows, first_row) = (step.min(rest.num_rows()), read + 1);
            let batch = rest.slice(0, rows);
            (rest, read) = (rest.slice(rows, rest.num_rows() - rows), read + rows as u64);
            Ok(Some((batch, first_row)))
        };
        share(intake.threads(), next, |(batch, first_row)| {
            let arrays = batch.columns().iter().zip(schema.fields()).zip(&treatments);
            let arrays =
                arrays.map(|((array, field), own)| Prepared::new(array, field, own, label));
            let arrays = arrays.collect::<Result<Vec<_>, _>>()?;
            let bytes = intake.load.settings.batch_bytes();
            pieces(&arrays, batch.num_rows(), bytes).try_for_each(|rows| {
                let typed = arrays.iter().zip(&treatments).map(|(array, own)| {
                    Ok(Typed { vector: array.vector(rows.clone())?, is_spelled: own.is_spelled() })
                });
                let typed = typed.collect::<Result<_, IngestError>>()?;
                intake.take_columns(&columns, typed, first_row + rows.start as u64)
            })
        })
    }
}
