//! Building from files, and the options that say how to read them.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_ingest::{
    DateOrder, Delimiter, Escape, Format, IngestError, Ingested, Input, ReadInputs, ReadOptions,
};
use quadrille_reader::Store;
use quadrille_spill::AtomicFile;
use quadrille_value::{Kind, Type, UnknownType};
use quadrille_writer::{Progress, TableBuilder, Writer};

use super::builder::{Builder, failed};
use super::{BuildOptions, RelationReport, Report};
use crate::{Error, ErrorKind, OpenOptions, Result, Traffic, WaitLimit};

fn read(
    inputs: Vec<Input>,
    options: &BuildOptions,
    writer: Option<&Writer>,
    bad_rows: Option<&AtomicFile>,
    (label, others): (&str, Option<&[&str]>),
) -> Result<ReadInputs> {
    let (layouts, keep_duplicates) = (options.layouts.clone(), options.keep_duplicates);
    let read = ReadOptions {
        layouts,
        indexes: options.indexes.clone(),
        keep_duplicates,
        ..options.read.clone()
    };
    let bad_rows = bad_rows
        .map(|file| file.file().try_clone())
        .transpose()
        .map_err(|error| failed(label, error.into()))?;
    let settings = options.settings()?;
    let fetch = |url: &Path| fetch(url, &settings.progress);
    let inputs = inputs.into_iter().map(|input| input.fetched(fetch)).collect::<Result<_>>()?;
    quadrille_ingest::read(inputs, &read, &settings, writer, bad_rows, others)
        .map_err(|error| refused(label, error))
}

/// All of the database at `url`. Its bytes count as read, and cancelling the build ends the wait.
fn fetch(url: &Path, progress: &Progress) -> Result<Store> {
    let (traffic, counted, progress) = (Traffic::new(), AtomicU64::new(0), progress.clone());
    let options = OpenOptions::new().traffic(&traffic);
    let limit = WaitLimit::new().cancel_if(move || {
        let received = traffic.bytes_received();
        progress.advance(received - counted.swap(received, Relaxed)).is_err()
    });
    limit.apply(|| options.fetch_whole(url))
}

fn refused(label: &str, error: IngestError) -> Error {
    match error {
        IngestError::Input(message) => Error::new(ErrorKind::Input, message),
        IngestError::Write(error) => failed(label, error),
    }
}

fn declared(base: Type) -> Kind {
    if base == Type::Decimal { Kind::ANY_DECIMAL } else { base.into() }
}

fn report(relation: &Ingested) -> RelationReport {
    let Ingested { table, rows_read, rows_skipped, detected, .. } = relation;
    RelationReport {
        rows_skipped: *rows_skipped,
        detected: detected.clone(),
        ..RelationReport::new(table, *rows_read)
    }
}

impl Builder {
    /// Adds the relations in `inputs`, detecting what the options do not say.
    /// On an error nothing is added.
    pub fn load(&mut self, inputs: impl IntoIterator<Item = Input>) -> Result<()> {
        self.add_inputs(inputs.into_iter().collect(), false)
    }

    /// Loads the last `inputs`, and finishes. Since no more can come, an option for a relation that
    /// is not there is refused before any row is read.
    pub fn load_and_finish(mut self, inputs: impl IntoIterator<Item = Input>) -> Result<Report> {
        self.add_inputs(inputs.into_iter().collect(), true)?;
        self.finish()
    }

    fn add_inputs(&mut self, inputs: Vec<Input>, are_last: bool) -> Result<()> {
        let has_terms = |table: &&TableBuilder| {
            table.columns().iter().any(|column| column.kind() == Type::Term)
        };
        self.options.read.earlier_rdf = self.tables.iter().filter(has_terms).count();
        let others: Vec<&str> = self.tables.iter().map(TableBuilder::name).collect();
        let place = (&*self.label, are_last.then_some(&others[..]));
        let outcome =
            read(inputs, &self.options, Some(&self.writer), self.bad_rows.as_ref(), place)?;
        outcome
            .relations
            .iter()
            .try_for_each(|relation| self.check_unused(relation.table.name()))?;
        self.report.relations.extend(outcome.relations.iter().map(report));
        self.report.warnings.extend(outcome.warnings);
        self.tables.extend(outcome.relations.into_iter().map(|relation| relation.table));
        self.inherited_order = self.inherited_order.or(outcome.bit_order);
        Ok(())
    }

    /// Reads `inputs` as [`Builder::load`] would, and says what it found. Nothing is written.
    pub fn dry_run(
        inputs: impl IntoIterator<Item = Input>,
        options: &BuildOptions,
    ) -> Result<Report> {
        let outcome =
            read(inputs.into_iter().collect(), options, None, None, ("the dry run", Some(&[])))?;
        let relations = outcome.relations.iter().map(report).collect();
        let mut tables: Vec<TableBuilder> =
            outcome.relations.into_iter().map(|read| read.table).collect();
        TableBuilder::settle(&mut tables);
        Ok(Report { relations, warnings: outcome.warnings, bytes: 0 }.with_layouts(&tables))
    }
}

/// How files are read. Each of these overrides what would be detected.
impl BuildOptions {
    /// The format of the text inputs. Parquet, Arrow, workbooks and databases are always known by their bytes.
    pub fn format(mut self, format: Format) -> Self {
        self.read.format = Some(format);
        self
    }

    /// Whether delimited text or a sheet starts with the names of its columns.
    pub fn header(mut self, header: bool) -> Self {
        self.read.header = Some(header);
        self
    }

    /// How many lines to pass over at the top of delimited text,
    /// in place of its comments and titles.
    pub fn skip_lines(mut self, lines: u64) -> Self {
        self.read.skip_lines = Some(lines);
        self
    }

    /// What stands between cells.
    pub fn delimiter(mut self, delimiter: Delimiter) -> Self {
        self.read.delimiter = Some(delimiter);
        self
    }

    /// How a quote is written inside a quoted cell.
    pub fn escape(mut self, escape: Escape) -> Self {
        self.read.escape = Some(escape);
        self
    }

    /// The encoding of text without a byte-order mark, such as `windows-1252`.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.read.encoding = Some(label.into());
        self
    }

    /// Which comes first in a date such as `01/02/2024`.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.read.date_order = Some(order);
        self
    }

    /// The first of the hundred years that two digits name: with 1930, `3/14/55` is in 1955. Without it they
    /// are from 1969 to 2029, and any other stops the load.
    pub fn first_year(mut self, year: u16) -> Self {
        self.read.first_year = Some(year);
        self
    }

    /// Whether `1,234` has a decimal comma, and is not a thousand and more.
    pub fn decimal_comma(mut self, comma: bool) -> Self {
        self.read.decimal_comma = Some(comma);
        self
    }

    /// Adds a cell of delimited text that means null, such as `-`. An empty cell always does,
    /// and so do the usual words for it among numbers or dates.
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.read.nulls.push(text.into());
        self
    }

    /// Whether a cell of delimited text keeps the spaces around it, even without quotes.
    pub fn keep_spaces(mut self, keep: bool) -> Self {
        self.read.keep_spaces = keep;
        self
    }

    /// Whether folders named `key=value` give the files in them a column. By default they do.
    pub fn partitions(mut self, are_columns: bool) -> Self {
        self.read.no_partitions = !are_columns;
        self
    }

    /// The types of a relation's columns; `None` leaves one to be inferred.
    /// A cell that does not fit its type makes a bad row. Decimals get the scale that they need.
    pub fn types(
        mut self,
        relation: impl Into<String>,
        types: impl IntoIterator<Item = Option<Type>>,
    ) -> Self {
        self.read
            .types
            .insert(relation.into(), types.into_iter().map(|base| base.map(declared)).collect());
        self
    }

    /// The type of the column with this name.
    pub fn column_type(
        mut self,
        relation: impl Into<String>,
        column: impl Into<String>,
        kind: Type,
    ) -> Self {
        let types = self.read.named_types.entry(relation.into()).or_default();
        types.push((column.into(), Some(declared(kind))));
        self
    }

    /// Types by their names, such as `int`, `decimal(15,2)` or `auto`. Each is for the column at its
    /// place, or for the one that it names, as in `zip:text`.
    /// A number is rounded to the digits that a name gives.
    pub fn type_names(
        mut self,
        relation: impl Into<String>,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, UnknownType> {
        let kind =
            |name: &str| (!["", "auto"].contains(&name.trim())).then(|| name.parse()).transpose();
        let (relation, mut by_place) = (relation.into(), Vec::new());
        for name in names {
            match name.as_ref().rsplit_once(':') {
                Some((column, name)) => {
                    let types = self.read.named_types.entry(relation.clone()).or_default();
                    types.push((column.trim().trim_matches('`').into(), kind(name)?));
                }
                None => by_place.push(kind(name.as_ref())?),
            }
        }
        if !by_place.is_empty() {
            self.read.types.insert(relation, by_place);
        }
        Ok(self)
    }

    /// Keeps only these columns of a relation, in this order.
    pub fn columns(
        mut self,
        relation: impl Into<String>,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.read.columns.insert(relation.into(), names.into_iter().map(Into::into).collect());
        self
    }

    /// Whether a row that lacks its last cells gets nulls for them, and is no bad row.
    pub fn pad_short_rows(mut self, pad: bool) -> Self {
        self.read.pad_short_rows = pad;
        self
    }

    /// Whether a line of only delimiters is a row of nulls, and is not passed over as blank.
    pub fn keep_empty_rows(mut self, keep: bool) -> Self {
        self.read.keep_empty_rows = keep;
        self
    }

    /// Whether a last row that starts with a word such as `Total` is loaded, and is no bad row.
    pub fn keep_total(mut self, keep: bool) -> Self {
        self.read.keep_total = keep;
        self
    }

    /// Whether a row that cannot be read is counted and left out, and not an error.
    pub fn skip_bad_rows(mut self, skip: bool) -> Self {
        self.read.skip_bad_rows = skip;
        self
    }

    /// Skips bad rows, and copies them to a new file at `path`, which appears with the database.
    pub fn bad_rows(mut self, path: impl Into<PathBuf>) -> Self {
        self.bad_rows = Some(path.into());
        self.skip_bad_rows(true)
    }
}
