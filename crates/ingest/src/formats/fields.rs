//! The columns that a file of Arrow or Parquet gives.

use arrow_schema::Schema;
use quadrille_value::Type;
use quadrille_value::text::excerpt;

use super::arrays::Treatment;
use super::pandas::RangeIndex;
use super::source::FileFacts;
use crate::IngestError;
use crate::error::PassEnd;
use crate::intake::{Intake, Typed};

/// The fields of its schema, and perhaps a pandas index that only its metadata has.
pub struct SchemaFields {
    pub facts: FileFacts,
    /// The number of its own columns, and the index that follows them.
    count: usize,
    index: Option<RangeIndex>,
}

impl SchemaFields {
    /// Those of a file in this `format`. Its `rows` are asked for only if it describes a range index.
    pub fn new(
        format: &str,
        schema: &Schema,
        rows: impl FnOnce() -> Result<u64, IngestError>,
    ) -> Result<Self, IngestError> {
        let (mut index, mut warnings) = (RangeIndex::of(schema), Vec::new());
        if let Some(RangeIndex { name, rows: described, .. }) = &index
            && *described != rows()?
        {
            let name = excerpt(name);
            warnings.push(format!(
                "its pandas index `{name}` describes other rows than it has, and was left out"
            ));
            index = None;
        }
        let columns = schema
            .fields()
            .iter()
            .map(|field| (field.name(), Treatment::of(field).map(|treatment| treatment.least)));
        let columns =
            columns.chain(index.iter().map(|index| (&index.name, Some(Type::Int.into()))));
        let facts = FileFacts { warnings, ..FileFacts::of(format, "row", columns) };
        Ok(Self { facts, count: schema.fields().len(), index })
    }

    /// The places of the file's own columns that must be read for `intake`. There is at least one.
    pub fn places(&self, intake: &Intake<'_>) -> Vec<usize> {
        let mut places = intake.columns();
        places.retain(|&place| place < self.count);
        places.extend(places.is_empty().then_some(0));
        places
    }

    /// Gives `intake` the `columns` at those `places`, and the index.
    pub fn deliver(
        &self,
        intake: &Intake<'_>,
        places: &[usize],
        mut columns: Vec<Typed>,
        first_row: u64,
    ) -> Result<(), PassEnd> {
        let Some(index) = &self.index else {
            return intake.take_columns(places, columns, first_row);
        };
        columns.push(Typed {
            vector: index.vector(first_row, columns[0].vector.len()),
            is_spelled: false,
        });
        intake.take_columns(&[places, &[self.count]].concat(), columns, first_row)
    }
}
