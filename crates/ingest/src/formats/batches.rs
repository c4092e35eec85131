//! Record batches that a caller passes, kept as an Arrow stream so that they load as a file does.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema};
use quadrille_value::Type;

use super::arrays::{Treatment, rows_per_batch, to_json};
use super::nested;
use crate::IngestError;
use crate::bytes::InputFile;
use crate::error::At;
use crate::load::Load;

/// Rows in a batch that is kept, each of which is read back whole; fewer if they are wide.
const KEPT_ROWS: usize = 1 << 16;

/// Keeps batches that can be read only once, since a late cell may call for a second pass.
pub fn keep(
    label: String,
    batches: Box<dyn RecordBatchReader + Send>,
    load: &Load<'_>,
) -> Result<InputFile, IngestError> {
    let given = batches.schema();
    let as_kept = |field: &FieldRef| match nested_treatment(field) {
        Some(treatment) => Field::new(field.name(), treatment.through, true).into(),
        None => field.clone(),
    };
    let schema = Arc::new(Schema::new_with_metadata(
        given.fields().iter().map(as_kept).collect::<Vec<_>>(),
        given.metadata().clone(),
    ));
    let kept = load.stash.keep(&load.settings.space, |out| {
        let mut out = StreamWriter::try_new(out, &schema).at(&label)?;
        for batch in batches {
            let batch = batch.at(&label)?;
            let step = rows_per_batch(batch.num_columns(), load).min(KEPT_ROWS);
            for start in (0..batch.num_rows()).step_by(step) {
                let rows = (batch.num_rows() - start).min(step);
                let columns = batch.columns().iter().zip(given.fields());
                let columns =
                    columns.map(|(column, field)| compact(column.slice(start, rows), field));
                let options = RecordBatchOptions::new().with_row_count(Some(rows));
                let piece = RecordBatch::try_new_with_options(
                    schema.clone(),
                    columns.collect::<Result<_, _>>().at(&label)?,
                    &options,
                );
                out.write(&piece.at(&label)?).at(&label)?;
                load.settings.progress.advance(0)?;
            }
        }
        out.finish().at(&label)
    })?;
    Ok(InputFile::of_extent(label, kept, load))
}

fn nested_treatment(field: &Field) -> Option<Treatment> {
    nested::children(field.data_type()).and_then(|_| Treatment::of(field))
}

/// A slice with none of the strings of the other rows. Views, at any depth, would bring them all.
fn compact(slice: ArrayRef, field: &Field) -> Result<ArrayRef, ArrowError> {
    Ok(match slice.data_type() {
        DataType::Utf8View => Arc::new(slice.as_string_view().gc()),
        DataType::BinaryView => Arc::new(slice.as_binary_view().gc()),
        _ => match nested_treatment(field) {
            Some(lists) if lists.kind == Type::List => arrow_cast::cast(
                &arrow_cast::cast(&slice, nested::plain(slice.data_type()))?,
                &lists.through,
            )?,
            Some(_) => to_json(&slice, field)?,
            None => slice,
        },
    })
}
