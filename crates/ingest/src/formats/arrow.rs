//! Arrow IPC, as a file or a stream.

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, SchemaRef};

use super::arrays::{CastArray, Treatment, pieces, rows_per_batch};
use super::fields::SchemaFields;
use super::guard::guarded;
use super::source::{FileFacts, RowSource};
use crate::IngestError;
use crate::bytes::{InputFile, share};
use crate::error::{At, PassEnd};
use crate::extent::FileSlice;
use crate::intake::{Intake, Typed};
use crate::load::Load;

/// Where a file ends and another starts.
const SEAM: &[u8] = b"ARROW1ARROW1\0\0";

pub struct Arrow<'a> {
    origin: &'a InputFile,
    fields: SchemaFields,
}

enum IpcReader<'a> {
    File(FileReader<FileSlice>),
    /// Any number of streams, one after another.
    Streams(StreamReader<Box<dyn BufRead + Send + 'a>>),
}

impl<'a> Arrow<'a> {
    pub fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let mut batches = IpcReader::open(origin, load)?;
        let fields = SchemaFields::new("Arrow", &batches.schema(), || {
            let mut rows = 0;
            while let Some(batch) = guarded(|| batches.next()).at(origin.label())? {
                rows += batch.num_rows() as u64;
            }
            Ok(rows)
        })?;
        Ok(Self { origin, fields })
    }
}

impl<'a> IpcReader<'a> {
    fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let label = origin.label();
        if origin.start(6).at(label)? == b"ARROW1" {
            let file = origin.seekable(load)?;
            return guarded(|| FileReader::try_new(file, None)).map(Self::File).at(label);
        }
        let bytes: Box<dyn BufRead + Send> = Box::new(BufReader::new(origin.open().at(label)?));
        guarded(|| StreamReader::try_new(bytes, None)).map(Self::Streams).at(label)
    }

    fn schema(&self) -> SchemaRef {
        match self {
            Self::File(file) => file.schema(),
            Self::Streams(streams) => streams.schema(),
        }
    }

    fn next(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        let refuse = |problem: &str| Err(ArrowError::ParseError(problem.into()));
        let stream = match self {
            Self::Streams(stream) => stream,
            Self::File(file) => {
                let batch = file.next().transpose()?;
                // The last footer would then describe the batches of the first file.
                if batch.is_none() && file.get_ref().has_after(file.get_ref().offset(), SEAM)? {
                    return refuse("this is several files that were joined; load them apart");
                }
                return Ok(batch);
            }
        };
        loop {
            if let Some(batch) = stream.next().transpose()? {
                return Ok(Some(batch));
            }
            let rest = stream.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            match rest.fill_buf()? {
                [] => return Ok(None),
                [0xff, ..] => {}
                _ => return refuse("what follows the end of the stream is no other stream"),
            }
            let next =
                StreamReader::try_new(std::mem::replace(rest, Box::new(std::io::empty())), None)?;
            let columns = |schema: SchemaRef| {
                Vec::from_iter(
                    schema
                        .fields()
                        .iter()
                        .map(|field| (field.name().clone(), field.data_type().clone())),
                )
            };
            if columns(next.schema()) != columns(stream.schema()) {
                return refuse("the next stream has other columns; load the streams apart");
            }
            *stream = next;
        }
    }
}

impl RowSource for Arrow<'_> {
    fn facts(&self) -> &FileFacts {
        &self.fields.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let (label, columns) = (self.origin.label(), self.fields.places(intake));
        let mut batches = IpcReader::open(self.origin, intake.load)?;
        let schema = Arc::new(batches.schema().project(&columns).at(label)?);
        let step = rows_per_batch(columns.len(), intake.load).min(intake.rows_wanted());
        let treatments = schema.fields().iter().map(|field| Treatment::required(field, label));
        let treatments = treatments.collect::<Result<Vec<_>, _>>()?;
        let (mut rest, mut read) = (RecordBatch::new_empty(schema.clone()), 0);
        let next = || {
            while rest.num_rows() == 0 {
                let place = format!("{label}, after row {read}");
                let Some(batch) =
                    guarded(|| batches.next()?.map(|batch| batch.project(&columns)).transpose())
                        .at(place)?
                else {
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
            let arrays = arrays
                .map(|((array, field), treatment)| CastArray::new(array, field, treatment, label));
            let arrays = arrays.collect::<Result<Vec<_>, _>>()?;
            let bytes = intake.load.settings.batch_bytes();
            pieces(&arrays, batch.num_rows(), bytes).try_for_each(|rows| {
                let typed = arrays.iter().zip(&treatments).map(|(array, treatment)| {
                    Ok(Typed {
                        vector: array.vector(rows.clone())?,
                        is_spelled: treatment.is_spelled(),
                    })
                });
                let typed = typed.collect::<Result<_, IngestError>>()?;
                self.fields.deliver(intake, &columns, typed, first_row + rows.start as u64)
            })
        })
    }
}
