//! Bound batches as runs of a query, one for each row.

use adbc_core::error::Result;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchReader, make_array, new_null_array};
use arrow_schema::{DataType, Field};
use quadrille::{Language, Query, Run, Type, Value};

use crate::error::invalid;

/// The parameters of `query` in the order in which columns are bound to them: by their numbers, or
/// else as they are first written.
pub fn in_order(query: &Query) -> Vec<(&str, Type)> {
    let mut parameters = Vec::from_iter(query.parameters());
    parameters.sort_by_key(|(name, _)| name.parse::<u64>().unwrap_or(u64::MAX));
    parameters
}

/// What one row gives one parameter.
#[derive(Clone, PartialEq)]
enum BoundValue {
    One(Value<'static>),
    List(Vec<Value<'static>>),
}

/// The runs for a stream of parameters, which is read as they are needed.
pub struct Runs {
    unbound: Run,
    batches: Box<dyn RecordBatchReader + Send>,
    /// The parameter of each column.
    names: Vec<String>,
    /// The columns of the batch in hand, and its rows that have not been run.
    columns: Vec<Vec<BoundValue>>,
    rows: std::ops::Range<usize>,
}

impl Runs {
    pub fn new(
        query: &Query,
        unbound: Run,
        batches: Box<dyn RecordBatchReader + Send>,
        by_name: bool,
    ) -> Result<Self> {
        let schema = batches.schema();
        // In SPARQL every variable may be given a value, so a place would mean little.
        let names: Vec<String> = if by_name || query.language() == Language::Sparql {
            let names = schema.fields().iter().map(|field| field.name());
            names.map(|name| name.trim_start_matches(['$', '?']).to_owned()).collect()
        } else {
            in_order(query).into_iter().map(|(name, _)| name.to_owned()).collect()
        };
        let (wanted, given) = (names.len(), schema.fields().len());
        if wanted != given {
            return Err(invalid(format!(
                "the query has {wanted} parameters, and {given} are bound"
            )));
        }
        Ok(Self { unbound, batches, names, columns: Vec::new(), rows: 0..0 })
    }

    /// A run whose answer has the types that the stream's should have; `None` if there are no rows.
    /// A null says nothing of a type, so each parameter has its first other value in the batch, or
    /// else the zero of its column's type.
    pub fn typical(&mut self) -> Result<Option<Run>> {
        self.has_row()?;
        let schema = self.batches.schema();
        let first = |column: usize| {
            let null = BoundValue::One(Value::Null);
            let given = self.columns[column].iter().find(|&argument| *argument != null);
            given.cloned().or_else(|| zero_of(schema.field(column))).unwrap_or(null)
        };
        Ok((!self.rows.is_empty()).then(|| self.bind(first)))
    }

    pub fn next_run(&mut self) -> Result<Option<Run>> {
        self.has_row()?;
        Ok(self.rows.next().map(|row| self.bind(|column| self.columns[column][row].clone())))
    }

    fn has_row(&mut self) -> Result<bool> {
        while self.rows.is_empty() {
            let Some(batch) = self.batches.next().transpose().map_err(invalid)? else {
                return Ok(false);
            };
            (self.columns, self.rows) = (columns_of(&batch)?, 0..batch.num_rows());
        }
        Ok(true)
    }

    fn bind(&self, argument: impl Fn(usize) -> BoundValue) -> Run {
        let schema = self.batches.schema();
        let bind = |run: Run, (column, name): (usize, &String)| match argument(column) {
            BoundValue::One(value) => {
                run.bind_cell(name, value, quadrille_ingest::kind_of(schema.field(column)))
            }
            BoundValue::List(values) => run.bind_list(name, values),
        };
        self.names.iter().enumerate().fold(self.unbound.clone(), bind)
    }
}

/// The value of a `field`'s type whose bytes are all zero, if there is one.
fn zero_of(field: &Field) -> Option<BoundValue> {
    let zeros = new_null_array(field.data_type(), 1).into_data().into_builder().nulls(None);
    arguments(&make_array(zeros.build().ok()?), field).ok()?.pop()
}

fn columns_of(batch: &RecordBatch) -> Result<Vec<Vec<BoundValue>>> {
    let fields = batch.schema_ref().fields();
    batch.columns().iter().zip(fields).map(|(array, field)| arguments(array, field)).collect()
}

fn arguments(array: &ArrayRef, field: &Field) -> Result<Vec<BoundValue>> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    let values = |array: &ArrayRef, field: &Field| {
        quadrille_ingest::values_of(array, field, "the parameters").map_err(invalid)
    };
    let (List(item)
    | LargeList(item)
    | ListView(item)
    | LargeListView(item)
    | FixedSizeList(item, _)) = array.data_type()
    else {
        return Ok(values(array, field)?.into_iter().map(BoundValue::One).collect());
    };
    let lists = arrow_cast::cast(array, &LargeList(item.clone())).map_err(invalid)?;
    let argument = |list: Option<ArrayRef>| match list {
        Some(list) => values(&list, item).map(BoundValue::List),
        None => Ok(BoundValue::One(Value::Null)),
    };
    lists.as_list::<i64>().iter().map(argument).collect()
}
