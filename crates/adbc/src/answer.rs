//! The stream that a statement returns: the rows of its runs, one run after another.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use adbc_core::error::{Error, Result, Status};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchReader, new_null_array};
use arrow_schema::{ArrowError, FieldRef, SchemaRef};
use quadrille::{ArrowBatches, Run};

use crate::error::{error, failed};
use crate::parameters::Runs;

/// The answers of small runs are joined up to this many rows or bytes, since Arrow's consumers pay a
/// fixed cost for each batch.
const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 1 << 19;

pub type IsCancelled = Arc<dyn Fn() -> bool + Send + Sync>;

pub struct AnswerStream {
    schema: SchemaRef,
    /// The batch that was found when the statement was executed.
    first: Option<RecordBatch>,
    running: Option<ArrowBatches>,
    waiting: Option<Runs>,
    is_cancelled: IsCancelled,
}

/// What is to be run.
pub enum Execution {
    Once(Run),
    ForEachRow(Runs),
}

impl AnswerStream {
    /// Runs as far as the first batch. Only a failure here has a status of ADBC, since Arrow's
    /// streams carry little but a message.
    pub fn start(schema: SchemaRef, work: Execution, is_cancelled: IsCancelled) -> Result<Self> {
        let (running, waiting) = match work {
            Execution::Once(run) => (Some(run.arrow().map_err(failed)?), None),
            Execution::ForEachRow(runs) => (None, Some(runs)),
        };
        let mut answer = Self { schema, first: None, running, waiting, is_cancelled };
        answer.first = answer.next_batch()?;
        Ok(answer)
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        if let Some(first) = self.first.take() {
            return Ok(Some(first));
        }
        let (mut parts, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while rows < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some(part) = self.next_part()?
        {
            (rows, bytes) = (rows + part.num_rows(), bytes + part.get_array_memory_size());
            parts.push(conform(part, &self.schema)?);
        }
        Ok(match parts.len() {
            0 | 1 => parts.pop(),
            _ => Some(arrow_select::concat::concat_batches(&self.schema, &parts)?),
        })
    }

    fn next_part(&mut self) -> Result<Option<RecordBatch>> {
        while self.running.is_some() || self.waiting.is_some() {
            if (self.is_cancelled)() {
                return Err(error(Status::Cancelled, "the query was cancelled"));
            }
            if let Some(running) = &mut self.running {
                match running.next_batch().map_err(failed)? {
                    Some(part) => return Ok(Some(part)),
                    None => self.running = None,
                }
            } else if let Some(waiting) = &mut self.waiting {
                match waiting.next_run()? {
                    Some(run) => self.running = Some(run.arrow().map_err(failed)?),
                    None => self.waiting = None,
                }
            }
        }
        Ok(None)
    }
}

/// `batch` in the types of the stream. A column that shows a parameter has the type of its value,
/// which may differ from run to run.
fn conform(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    if batch.schema_ref() == schema {
        return Ok(batch);
    }
    let column = |(array, field): (&ArrayRef, &FieldRef)| {
        if array.logical_null_count() == array.len() {
            return Ok(new_null_array(field.data_type(), array.len()));
        }
        let is_exact = |cast: &ArrayRef| {
            arrow_cast::cast(cast, array.data_type()).is_ok_and(|back| back == array.clone())
        };
        arrow_cast::cast(array, field.data_type()).ok().filter(is_exact).ok_or_else(|| {
            let (name, was, is) = (field.name(), field.data_type(), array.data_type());
            let problem = format!(
                "the column {name:?} is {was} for some parameters and {is} for others; cast it"
            );
            error(Status::InvalidData, problem)
        })
    };
    let columns = batch.columns().iter().zip(schema.fields()).map(column).collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

impl Iterator for AnswerStream {
    type Item = std::result::Result<RecordBatch, ArrowError>;

    /// C calls this directly, and not through `adbc_ffi`, which catches the panics of other calls.
    fn next(&mut self) -> Option<Self::Item> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.next_batch()))
            .unwrap_or_else(|_| Err(error(Status::Internal, "the driver panicked")));
        let stop = |Error { message, .. }| {
            (self.running, self.waiting) = (None, None);
            // Arrow panics at a message that is no string of C.
            ArrowError::ExternalError(message.replace('\0', "\\0").into())
        };
        outcome.map_err(stop).transpose()
    }
}

impl RecordBatchReader for AnswerStream {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
