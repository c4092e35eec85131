//! A relation that is being filled: its declaration, and the limits on its values.

use parking_lot::Mutex;
use quadrille_format::calendar::{DAYS, MICROS_PER_DAY};
use quadrille_format::catalog::Record;
use quadrille_format::text::excerpt;
use quadrille_format::{Batch, Column, Layout, TrieRoot, Type, Value};
use quadrille_format::{MAX_COLUMNS, MAX_NAME_BYTES, MAX_TEXT_BYTES};
use quadrille_spill::Spool;

use crate::WriteError;
use crate::staged::Staged;

/// The rows of one relation, waiting to be written. Threads may append to it at once.
pub struct Table {
    name: String,
    columns: Vec<Column>,
    pub(crate) layout: Layout,
    appended: Mutex<Appended>,
}

#[derive(Default)]
struct Appended {
    rows: u64,
    /// The columns of each batch in turn.
    staged: Vec<Staged>,
}

impl Table {
    /// An empty relation. Without a `layout`, all columns are interleaved.
    pub fn new(name: &str, columns: Vec<Column>, layout: Option<&str>) -> Result<Self, WriteError> {
        let invalid = |problem: String| WriteError::Invalid { relation: excerpt(name), problem };
        if !(1..=MAX_COLUMNS).contains(&columns.len()) {
            let count = columns.len();
            return Err(WriteError::Limit(format!(
                "relation `{}` has {count} columns; a relation has 1 to {MAX_COLUMNS}",
                excerpt(name)
            )));
        }
        let names = || columns.iter().map(Column::name);
        if let Some(bad) =
            names().chain([name]).find(|name| !(1..=MAX_NAME_BYTES).contains(&name.len()))
        {
            return Err(invalid(format!(
                "the name `{}` must have 1 to {MAX_NAME_BYTES} bytes",
                excerpt(bad)
            )));
        }
        if let Some(twice) = names().find(|name| names().filter(|other| other == name).count() > 1)
        {
            return Err(invalid(format!("two columns are called `{}`", excerpt(twice))));
        }
        let layout = match layout {
            Some(text) => {
                Layout::parse(text, &columns).map_err(|error| invalid(error.to_string()))?
            }
            None => Layout::interleaved(columns.len()),
        };
        Ok(Self { name: name.to_owned(), columns, layout, appended: Mutex::default() })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Its layout, as text.
    pub fn layout(&self) -> String {
        self.layout.spell(&self.columns)
    }

    /// The rows appended so far, duplicates included.
    pub fn rows(&self) -> u64 {
        self.appended.lock().rows
    }

    pub(crate) fn append(&self, batch: &Batch, spool: &Spool) -> Result<(), WriteError> {
        self.check(batch)?;
        if batch.rows > 0 {
            let staged = batch.vectors.iter().map(|vector| Staged::new(vector, spool));
            let staged = staged.collect::<Result<Vec<_>, _>>()?;
            let appended = &mut *self.appended.lock();
            appended.rows += batch.rows as u64;
            appended.staged.extend(staged);
        }
        Ok(())
    }

    /// Removes the columns of all batches.
    pub(crate) fn take_staged(&self) -> Vec<Staged> {
        std::mem::take(&mut self.appended.lock().staged)
    }

    /// Its entry in the catalog, once its trie has been written at `offset`.
    pub(crate) fn record(&self, offset: u64, root: TrieRoot) -> Record {
        let name = self.name.clone();
        let columns = self.columns.clone();
        let layout = self.layout.clone();
        Record { name, columns, layout, offset, root }
    }

    /// Refuses a value that the format cannot hold.
    fn check(&self, batch: &Batch) -> Result<(), WriteError> {
        let limited = |kind| matches!(kind, Type::Date | Type::Timestamp | Type::Text | Type::Term);
        for (vector, column) in
            batch.vectors.iter().zip(&self.columns).filter(|(_, column)| limited(column.kind()))
        {
            let problem = vector.iter().find_map(|value| match value {
                Value::Text(text) if text.len() > MAX_TEXT_BYTES => {
                    Some("a text is longer than 16 MiB")
                }
                Value::Date(days) if !DAYS.contains(&days.into()) => {
                    Some("a date is outside the years 0 to 9999")
                }
                Value::Timestamp(micros) if !DAYS.contains(&micros.div_euclid(MICROS_PER_DAY)) => {
                    Some("a timestamp is outside the years 0 to 9999")
                }
                _ => None,
            });
            if let Some(problem) = problem {
                let relation = excerpt(&self.name);
                let column = excerpt(column.name());
                return Err(WriteError::Limit(format!(
                    "relation `{relation}`, column `{column}`: {problem}"
                )));
            }
        }
        Ok(())
    }
}
