//! A connection. The file never changes, so every transaction is serialisable and has no work.

use std::collections::HashSet;

use adbc_core::CancelHandle;
use adbc_core::error::{Result, Status};
use adbc_core::options::{InfoCode, IsolationLevel, ObjectDepth, OptionConnection, OptionValue};
use adbc_core::schemas::GET_STATISTIC_NAMES_SCHEMA;
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::Schema;
use quadrille::{Database, ErrorKind, schema_of};

use crate::cancel::Cancellations;
use crate::catalog::{self, CATALOG, ObjectFilter, SCHEMA};
use crate::error::{error, failed, read_only, unsupported};
use crate::settings::{QuerySettings, options_as_text, parse};
use crate::statement::Statement;

type ArrowStream = Box<dyn RecordBatchReader + Send>;

pub struct Connection {
    database: Database,
    settings: QuerySettings,
    cancellations: Cancellations,
    autocommit: bool,
}

impl Connection {
    pub fn new(database: Database, settings: QuerySettings) -> Self {
        Self { database, settings, cancellations: Cancellations::default(), autocommit: true }
    }

    fn set(&mut self, key: OptionConnection, text: String) -> Result<()> {
        match key {
            OptionConnection::AutoCommit => self.autocommit = parse(key.as_ref(), &text)?,
            OptionConnection::ReadOnly if !parse(key.as_ref(), &text)? => return Err(read_only()),
            OptionConnection::ReadOnly | OptionConnection::IsolationLevel => {}
            OptionConnection::CurrentCatalog => check_name(Some(&text), CATALOG)?,
            OptionConnection::CurrentSchema => check_name(Some(&text), SCHEMA)?,
            _ => self.settings.set(key.as_ref(), text)?,
        }
        Ok(())
    }

    fn get(&self, key: &OptionConnection) -> Result<String> {
        Ok(match key {
            OptionConnection::AutoCommit => self.autocommit.to_string(),
            OptionConnection::ReadOnly => true.to_string(),
            OptionConnection::IsolationLevel => IsolationLevel::Serializable.into(),
            OptionConnection::CurrentCatalog => CATALOG.to_owned(),
            OptionConnection::CurrentSchema => SCHEMA.to_owned(),
            _ => self.settings.get(key.as_ref())?,
        })
    }

    fn end_transaction(&self) -> Result<()> {
        match self.autocommit {
            true => Err(error(Status::InvalidState, "autocommit is on")),
            false => Ok(()),
        }
    }
}

/// Refuses the name of any catalog or schema but the `only` one.
fn check_name(name: Option<&str>, only: &str) -> Result<()> {
    match name.filter(|name| !name.is_empty() && *name != only) {
        Some(name) => {
            Err(error(Status::NotFound, format_args!("there is no catalog or schema {name:?}")))
        }
        None => Ok(()),
    }
}

fn stream(batch: RecordBatch) -> ArrowStream {
    let schema = batch.schema();
    Box::new(RecordBatchIterator::new([Ok(batch)], schema))
}

options_as_text!(Connection, OptionConnection);

impl adbc_core::Connection for Connection {
    type StatementType = Statement;

    fn new_statement(&mut self) -> Result<Statement> {
        Ok(Statement::new(self.database.clone(), self.settings.clone(), self.cancellations.clone()))
    }

    fn get_cancel_handle(&self) -> Box<dyn CancelHandle> {
        Box::new(self.cancellations.clone())
    }

    fn get_info(&self, codes: Option<HashSet<InfoCode>>) -> Result<ArrowStream> {
        catalog::info(codes.as_ref()).map(stream)
    }

    fn get_objects(
        &self,
        depth: ObjectDepth,
        catalog: Option<&str>,
        schema: Option<&str>,
        table: Option<&str>,
        table_types: Option<Vec<&str>>,
        column: Option<&str>,
    ) -> Result<ArrowStream> {
        let filter = ObjectFilter { catalog, schema, table, table_types, column };
        catalog::objects(&self.database, depth, &filter).map(stream)
    }

    fn get_table_schema(
        &self,
        catalog: Option<&str>,
        schema: Option<&str>,
        table: &str,
    ) -> Result<Schema> {
        check_name(catalog, CATALOG).and(check_name(schema, SCHEMA))?;
        let relation = self.database.relation(table).map_err(|failure| match failure.kind() {
            ErrorKind::Query => error(Status::NotFound, failure),
            _ => failed(failure),
        })?;
        Ok(Schema::clone(&*schema_of(relation.columns()).map_err(failed)?))
    }

    fn get_table_types(&self) -> Result<ArrowStream> {
        catalog::table_types().map(stream)
    }

    fn get_statistic_names(&self) -> Result<ArrowStream> {
        Ok(stream(RecordBatch::new_empty(GET_STATISTIC_NAMES_SCHEMA.clone())))
    }

    fn get_statistics(
        &self,
        catalog: Option<&str>,
        schema: Option<&str>,
        table: Option<&str>,
        _approximate: bool,
    ) -> Result<ArrowStream> {
        let filter = ObjectFilter { catalog, schema, table, table_types: None, column: None };
        catalog::statistics(&self.database, &filter).map(stream)
    }

    fn commit(&mut self) -> Result<()> {
        self.end_transaction()
    }

    fn rollback(&mut self) -> Result<()> {
        self.end_transaction()
    }

    fn read_partition(&self, _: impl AsRef<[u8]>) -> Result<ArrowStream> {
        Err(unsupported("partitions"))
    }
}
