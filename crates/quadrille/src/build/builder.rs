//! Taking in rows, and finishing the file.

use std::fmt;
use std::path::Path;

use quadrille_algebra::coerce;
use quadrille_format::BitOrder;
use quadrille_value::text::{excerpt, label_of, url_of};
use quadrille_value::{Column, Kind, Type, Value, Vector, VectorBatch};
use quadrille_writer::{KeyChoice, TableBuilder, WriteError, Writer};

use super::options::BuildOptions;
use super::report::{RelationReport, Report};
use crate::{Error, ErrorKind, Result};

/// A database being built. Nothing is at its path until [`Builder::finish`] succeeds, and dropping
/// it leaves nothing behind. The same rows give the same bytes, whatever their order or the options
/// for memory and threads.
pub struct Builder {
    pub(super) writer: Writer,
    pub(super) options: BuildOptions,
    /// How messages name the file.
    pub(super) label: String,
    pub(super) tables: Vec<TableBuilder>,
    pub(super) report: Report,
    /// The bit order of a database that was loaded into this one.
    pub(super) inherited_order: Option<BitOrder>,
    #[cfg(feature = "ingest")]
    pub(super) bad_rows: Option<quadrille_spill::AtomicFile>,
}

pub(super) fn failed(label: &str, error: WriteError) -> Error {
    let kind = match &error {
        WriteError::Invalid { .. } | WriteError::Limit(_) => {
            return refused_input(error);
        }
        WriteError::Cancelled => return Error::new(ErrorKind::Cancelled, error),
        WriteError::Io(error) => ErrorKind::Io(error.kind()),
        WriteError::Exists => ErrorKind::Exists,
        WriteError::NotADatabase => ErrorKind::NotADatabase,
    };
    Error::new(kind, format_args!("{label}: {error}"))
}

fn refused_input(problem: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Input, problem)
}

/// Starts the file that bad rows are copied to, which must not take the place of a database.
#[cfg(feature = "ingest")]
fn bad_rows_file(
    options: &BuildOptions,
    database: &Path,
) -> Result<Option<quadrille_spill::AtomicFile>> {
    let Some(path) = &options.bad_rows else { return Ok(None) };
    let label = label_of(path);
    if path.symlink_metadata().is_ok()
        || std::path::absolute(path).ok() == std::path::absolute(database).ok()
    {
        return Err(Error::new(
            ErrorKind::Exists,
            format_args!("{label}: the file for bad rows must be a new one"),
        ));
    }
    quadrille_spill::AtomicFile::create(path)
        .map(Some)
        .map_err(|error| failed(&label, error.into()))
}

/// Appends a row to `batch`, or says what is wrong with it.
fn push_row<'v>(
    batch: &mut VectorBatch,
    columns: &[Column],
    mut values: impl Iterator<Item = Value<'v>>,
) -> Result<(), String> {
    for (vector, column) in batch.vectors.iter_mut().zip(columns) {
        let (name, kind) = (|| excerpt(column.name()), Kind::of(column));
        let value = values.next().ok_or_else(|| format!("it has no value for `{}`", name()))?;
        // A UUID may be spelled in other ways, and a narrow float may be given exactly.
        let read = match kind.base {
            Type::Float32 | Type::Float16 if value.kind() == Type::Text => None,
            Type::List if let Value::List(list) = &value => {
                let mut elements = Vector::new(kind.element());
                list.iter().all(|element| elements.push(&element)).then(|| value.borrowed())
            }
            Type::Uuid | Type::Float32 | Type::Float16 => coerce(value.borrowed(), kind).ok(),
            _ => Some(value.borrowed()),
        };
        if !read.and_then(|value| value.cast(kind.base)).is_some_and(|cast| vector.push(&cast)) {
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
        if url_of(path.as_ref()).is_some() {
            let problem = "a database cannot be written to a URL; write a file, and upload that";
            return Err(Error::new(ErrorKind::Input, format_args!("{label}: {problem}")));
        }
        let writer = Writer::create(path.as_ref(), options.settings()?)
            .map_err(|error| failed(&label, error))?;
        Ok(Self {
            #[cfg(feature = "ingest")]
            bad_rows: bad_rows_file(&options, path.as_ref())?,
            writer,
            options,
            label,
            tables: Vec::new(),
            report: Report::default(),
            inherited_order: None,
        })
    }

    /// Adds the relation `name`. Each row has one value for each of `columns`, of its type or null.
    /// Rows may come in any order, and duplicates are kept unless the options drop them.
    /// On an error nothing is added.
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
        let keys =
            self.options.layouts.get(name).map_or(KeyChoice::All, |text| KeyChoice::Given(text));
        let table = TableBuilder::new(
            name,
            columns.to_vec(),
            keys,
            self.options.keep_duplicates.unwrap_or(true),
        )
        .and_then(|table| {
            table.with_indexes(self.options.indexes.get(name).map_or(&[], Vec::as_slice))
        })
        .map_err(failed)?;
        let mut batch = VectorBatch::new(columns.iter().map(Kind::of));
        let batch_bytes = self.writer.settings().batch_bytes();
        for (number, row) in (1u64..).zip(rows) {
            push_row(&mut batch, columns, row.into_iter().map(Into::into)).map_err(|problem| {
                let relation = excerpt(name);
                refused_input(format_args!("relation `{relation}`, row {number}: {problem}"))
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

    pub(super) fn check_unused(&self, name: &str) -> Result<()> {
        if self.has(name) {
            return Err(refused_input(format!(
                "the relation `{}` has been added already",
                excerpt(name)
            )));
        }
        Ok(())
    }

    /// Writes the database, syncs it, and gives it its name.
    pub fn finish(mut self) -> Result<Report> {
        let layouts = self.options.layouts.keys().map(|name| ("a layout", name));
        let mut given = layouts.chain(self.options.indexes.keys().map(|name| ("an index", name)));
        if let Some((what, unknown)) = given.find(|(_, name)| !self.has(name)) {
            let name = excerpt(unknown);
            return Err(refused_input(format!(
                "{what} is given for `{name}`, which was not added"
            )));
        }
        #[cfg(feature = "ingest")]
        self.options
            .read
            .check_relations(&self.tables.iter().map(TableBuilder::name).collect::<Vec<_>>())
            .map_err(refused_input)?;
        let bit_order = self.options.bit_order.or(self.inherited_order).unwrap_or_default();
        let written = self
            .writer
            .finish(&mut self.tables, bit_order)
            .map_err(|error| failed(&self.label, error))?;
        #[cfg(feature = "ingest")]
        if let Some(file) = self.bad_rows {
            file.commit(true).map_err(|error| failed("the file of bad rows", error.into()))?;
        }
        Ok(self.report.with_layouts(&self.tables).completed(&written))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Builder").field(&self.label).finish()
    }
}
