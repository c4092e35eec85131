//! Building a database.

#[cfg(feature = "ingest")]
mod load;
mod options;
mod progress;
mod report;

use std::fmt;
use std::path::Path;

use quadrille_format::text::{excerpt, label_of};
use quadrille_format::{Batch, BitOrder, Column, Value};
use quadrille_writer::{Table, WriteError, Writer};

pub use self::options::BuildOptions;
pub use self::progress::Progress;
pub use self::report::{RelationReport, Report};
use crate::{Error, ErrorKind, Result};

/// A database being built. Nothing is at its path until [`Builder::finish`] succeeds, and dropping
/// it leaves nothing behind. The same rows give the same bytes, whatever their order or the options
/// for memory and threads.
pub struct Builder {
    writer: Writer,
    options: BuildOptions,
    /// How messages name the file.
    label: String,
    tables: Vec<Table>,
    report: Report,
    /// The bit order of a database that was loaded into this one.
    inherited_order: Option<BitOrder>,
    #[cfg(feature = "ingest")]
    bad_rows: Option<quadrille_spill::AtomicFile>,
}

fn failed(label: &str, error: WriteError) -> Error {
    let kind = match &error {
        WriteError::Invalid { .. } | WriteError::Limit(_) => {
            return refused(error);
        }
        WriteError::Cancelled => return Error::new(ErrorKind::Cancelled, error),
        WriteError::Io(error) => ErrorKind::Io(error.kind()),
        WriteError::Exists => ErrorKind::Exists,
        WriteError::NotADatabase => ErrorKind::NotADatabase,
    };
    Error::new(kind, format_args!("{label}: {error}"))
}

fn refused(problem: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Input, problem)
}

/// Appends a row to `batch`, or says what is wrong with it.
fn push_row<'v>(
    batch: &mut Batch,
    columns: &[Column],
    mut values: impl Iterator<Item = Value<'v>>,
) -> Result<(), String> {
    for (vector, column) in batch.vectors.iter_mut().zip(columns) {
        let (name, kind) = (|| excerpt(column.name()), column.kind());
        let value = values.next().ok_or_else(|| format!("it has no value for `{}`", name()))?;
        if !value.borrowed().cast(kind).is_some_and(|value| vector.push(&value)) {
            let value = excerpt(&value.to_string());
            return Err(format!("`{value}` does not fit column `{}`, which is {kind}", name()));
        }
    }
    if values.next().is_some() {
        return Err(format!("it has more than {} values", columns.len()));
    }
    batch.rows += 1;
    Ok(())
}

impl Builder {
    /// Starts a database for `path`. Fails at once if it could not be put there.
    pub fn create(path: impl AsRef<Path>, options: BuildOptions) -> Result<Self> {
        let label = label_of(path.as_ref());
        let writer = Writer::create(path.as_ref(), options.settings()?)
            .map_err(|error| failed(&label, error))?;
        Ok(Self {
            #[cfg(feature = "ingest")]
            bad_rows: load::bad_rows_file(&options, path.as_ref())?,
            writer,
            options,
            label,
            tables: Vec::new(),
            report: Report::default(),
            inherited_order: None,
        })
    }

    /// Adds the relation `name`. Each row has one value for each of `columns`, of its type or null.
    /// Rows may come in any order, and duplicates are dropped. On an error nothing is added.
    pub fn add_rows<'v, R>(
        &mut self,
        name: &str,
        columns: &[Column],
        rows: impl IntoIterator<Item = R>,
    ) -> Result<()>
    where
        R: IntoIterator<Item: Into<Value<'v>>>,
    {
        self.check_unused(name)?;
        let failed = |error| failed(&self.label, error);
        let table =
            Table::new(name, columns.to_vec(), self.options.layouts.get(name).map(String::as_str))
                .map_err(failed)?;
        let mut batch = Batch::new(columns.iter().map(Column::kind));
        let batch_bytes = self.writer.settings().batch_bytes();
        for (number, row) in (1u64..).zip(rows) {
            push_row(&mut batch, columns, row.into_iter().map(Into::into)).map_err(|problem| {
                let relation = excerpt(name);
                refused(format_args!("relation `{relation}`, row {number}: {problem}"))
            })?;
            if batch.bytes() >= batch_bytes {
                self.writer.append(&table, &batch).map_err(failed)?;
                batch.clear();
            }
        }
        self.writer.append(&table, &batch).map_err(failed)?;
        self.report.relations.push(RelationReport::new(&table, table.rows()));
        self.tables.push(table);
        Ok(())
    }

    fn has(&self, name: &str) -> bool {
        self.tables.iter().any(|table| table.name() == name)
    }

    fn check_unused(&self, name: &str) -> Result<()> {
        if self.has(name) {
            return Err(refused(format!(
                "the relation `{}` has been added already",
                excerpt(name)
            )));
        }
        Ok(())
    }

    /// Writes the database, syncs it, and gives it its name.
    pub fn finish(self) -> Result<Report> {
        if let Some(unknown) = self.options.layouts.keys().find(|name| !self.has(name)) {
            let name = excerpt(unknown);
            return Err(refused(format!("a layout is given for `{name}`, which was not added")));
        }
        let bit_order = self.options.bit_order.or(self.inherited_order).unwrap_or_default();
        let written = self
            .writer
            .finish(self.tables, bit_order)
            .map_err(|error| failed(&self.label, error))?;
        #[cfg(feature = "ingest")]
        if let Some(file) = self.bad_rows {
            file.commit(true).map_err(|error| failed("the file of bad rows", error.into()))?;
        }
        Ok(self.report.completed(&written))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Builder").field(&self.label).finish()
    }
}
