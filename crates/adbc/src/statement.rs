//! A statement: a query, and the parameters of its next execution.

use std::sync::Arc;

use adbc_core::error::{Result, Status};
use adbc_core::options::{OptionStatement, OptionValue};
use adbc_core::{CancelHandle, PartitionedResult};
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use quadrille::{Column, Database, Query, schema_of};

use crate::answer::{AnswerStream, Execution, IsCancelled};
use crate::cancel::Cancellations;
use crate::error::{error, failed, invalid, read_only, unsupported};
use crate::parameters::{self, Runs};
use crate::settings::{QuerySettings, options_as_text, parse};

const BIND_BY_NAME: &str = "adbc.statement.bind_by_name";

type Parameters = Box<dyn RecordBatchReader + Send>;

fn reader(
    batches: impl IntoIterator<Item = std::result::Result<RecordBatch, ArrowError>, IntoIter: Send>
    + 'static,
    schema: SchemaRef,
) -> Parameters {
    Box::new(RecordBatchIterator::new(batches, schema))
}

pub struct Statement {
    database: Database,
    settings: QuerySettings,
    text: Option<String>,
    /// The text as prepared with these settings, once that has been needed.
    prepared: Option<Query>,
    bound: Option<Parameters>,
    binds_by_name: bool,
    cancellations: Cancellations,
    connection_cancellations: Cancellations,
}

impl Statement {
    pub fn new(
        database: Database,
        settings: QuerySettings,
        connection_cancellations: Cancellations,
    ) -> Self {
        Self {
            database,
            settings,
            text: None,
            prepared: None,
            bound: None,
            binds_by_name: false,
            cancellations: Cancellations::default(),
            connection_cancellations,
        }
    }

    fn set(&mut self, key: OptionStatement, text: String) -> Result<()> {
        match key.as_ref() {
            BIND_BY_NAME => self.binds_by_name = parse(BIND_BY_NAME, &text)?,
            key if key.starts_with("adbc.ingest.") => return Err(read_only()),
            key => {
                self.settings.set(key, text)?;
                self.prepared = None;
            }
        }
        Ok(())
    }

    fn get(&self, key: &OptionStatement) -> Result<String> {
        match key.as_ref() {
            BIND_BY_NAME => Ok(self.binds_by_name.to_string()),
            key => self.settings.get(key),
        }
    }

    fn query(&self) -> Result<Query> {
        match (&self.prepared, &self.text) {
            (Some(query), _) => Ok(query.clone()),
            (_, Some(text)) => {
                self.database.prepare_with(text, &self.settings.prepare).map_err(failed)
            }
            _ => Err(error(Status::InvalidState, "the statement has no query")),
        }
    }

    /// What is to be run for the `bound` parameters, and the schema of its answer.
    fn work(
        &mut self,
        bound: Option<Parameters>,
        is_cancelled: IsCancelled,
    ) -> Result<(SchemaRef, Execution)> {
        let query = self.query()?;
        let query = self.prepared.insert(query);
        let unbound = self.settings.apply(query.run()).cancel_if(move || is_cancelled());
        // Some clients bind a batch of no columns where there are no parameters.
        let (typical, work) = match bound.filter(|bound| !bound.schema().fields().is_empty()) {
            None => (None, Execution::Once(unbound)),
            Some(bound) => {
                let mut runs = Runs::new(query, unbound, bound, self.binds_by_name)?;
                (runs.typical()?, Execution::ForEachRow(runs))
            }
        };
        let columns = typical.map(|run| run.columns()).transpose().map_err(failed)?;
        Ok((schema_of(columns.as_deref().unwrap_or(query.columns())).map_err(failed)?, work))
    }

    fn start(&mut self) -> Result<AnswerStream> {
        let (by_statement, by_connection) =
            (self.cancellations.watch(), self.connection_cancellations.watch());
        let is_cancelled: IsCancelled = Arc::new(move || by_statement() || by_connection());
        let bound = self.bound.take();
        let (schema, work) = self.work(bound, is_cancelled.clone())?;
        AnswerStream::start(schema, work, is_cancelled)
    }
}

options_as_text!(Statement, OptionStatement);

impl adbc_core::Statement for Statement {
    fn set_sql_query(&mut self, query: impl AsRef<str>) -> Result<()> {
        (self.text, self.prepared) = (Some(query.as_ref().to_owned()), None);
        Ok(())
    }

    fn prepare(&mut self) -> Result<()> {
        self.prepared = Some(self.query()?);
        Ok(())
    }

    fn get_parameter_schema(&self) -> Result<Schema> {
        let query = self.query()?;
        let parameters = parameters::in_order(&query).into_iter();
        let columns = Vec::from_iter(parameters.map(|(name, kind)| Column::new(name, kind)));
        Ok(Arc::unwrap_or_clone(schema_of(&columns).map_err(failed)?))
    }

    fn bind(&mut self, batch: RecordBatch) -> Result<()> {
        let schema = batch.schema();
        self.bind_stream(reader([Ok(batch)], schema))
    }

    fn bind_stream(&mut self, batches: Box<dyn RecordBatchReader + Send>) -> Result<()> {
        self.bound = Some(batches);
        Ok(())
    }

    fn execute(&mut self) -> Result<Box<dyn RecordBatchReader + Send>> {
        Ok(Box::new(self.start()?))
    }

    /// Runs the query for its errors alone, since none can change a row.
    fn execute_update(&mut self) -> Result<Option<i64>> {
        let mut answer = self.start()?;
        while answer.next_batch()?.is_some() {}
        Ok(None)
    }

    fn execute_schema(&mut self) -> Result<Schema> {
        // The types depend on the first batch with rows, which stays bound with all the others.
        let mut first = None;
        if let Some(mut bound) = self.bound.take() {
            let schema = bound.schema();
            let batch =
                bound.find(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0));
            let batch = batch.transpose().map_err(invalid)?;
            first = Some(reader(batch.clone().map(Ok), schema.clone()));
            self.bound = Some(reader(batch.map(Ok).into_iter().chain(bound), schema));
        }
        Ok(Arc::unwrap_or_clone(self.work(first, Arc::new(|| false))?.0))
    }

    fn get_cancel_handle(&self) -> Box<dyn CancelHandle> {
        Box::new(self.cancellations.clone())
    }

    fn execute_partitions(&mut self) -> Result<PartitionedResult> {
        Err(unsupported("partitions"))
    }

    fn set_substrait_plan(&mut self, _: impl AsRef<[u8]>) -> Result<()> {
        Err(unsupported("Substrait plans"))
    }
}

#[cfg(test)]
mod tests {
    use adbc_core::Statement as _;
    use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
    use arrow_array::{ArrayRef, Int64Array};
    use quadrille::{BuildOptions, Builder};

    use super::*;

    /// The error that C sees when parameters go wrong in this way, long after the first batch.
    fn failure_midway(fail: fn() -> ArrowError) -> String {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("one.qdr");
        let mut builder = Builder::create(&path, BuildOptions::new()).unwrap();
        builder.add_rows("one", &[Column::new("x", quadrille::Type::Int)], [[1]]).unwrap();
        builder.finish().unwrap();
        let database = Database::open(&path).unwrap();
        let mut statement =
            Statement::new(database, QuerySettings::default(), Cancellations::default());
        statement.set_sql_query("SELECT x FROM one WHERE x = ?").unwrap();
        let ones: ArrayRef = Arc::new(Int64Array::from_value(1, 2000));
        let batch = RecordBatch::try_from_iter([("x", ones)]).unwrap();
        let batches =
            [Ok(batch.clone())].into_iter().chain(std::iter::once_with(move || Err(fail())));
        statement.bind_stream(Box::new(RecordBatchIterator::new(batches, batch.schema()))).unwrap();

        let exported = FFI_ArrowArrayStream::new(statement.execute().unwrap());
        let mut stream = RecordBatchStreamReader::try_new(exported).unwrap();
        let failure = stream.find_map(|batch| batch.err()).unwrap();
        assert!(stream.next().is_none());
        failure.to_string()
    }

    #[test]
    fn no_panic_leaves_a_stream() {
        assert!(failure_midway(|| panic!("a fault")).contains("panicked"));
        assert!(failure_midway(|| ArrowError::ParseError("a\0b".into())).contains("a\\0b"));
    }
}
