//! A table that has been taken out of a file of several: a workbook, SQLite or GraphML.
//!
//! Such a file is parsed once, into a `table_spool`, which each pass reads as an [`Extract`].

use quadrille_value::{Interval, Kind, Value};

use super::heading::{TOTAL, is_ungrouped_aggregate};
use super::source::{FileFacts, RowSource};
use super::table_spool::SpooledTable;
use crate::error::PassEnd;
use crate::intake::Intake;
use crate::types::{RawCell, is_typed};

/// Where a column of a spool goes.
#[derive(Clone, Copy)]
pub struct ColumnTarget {
    pub place: usize,
    /// Whether its text may spell any value. Otherwise it is as a string of JSON.
    pub is_spelled: bool,
}

pub struct Extract {
    /// What its file calls it.
    pub name: String,
    pub label: String,
    pub facts: FileFacts,
    pub spooled: SpooledTable,
    /// One for each column of the spool. `None` leaves it out.
    pub targets: Vec<Option<ColumnTarget>>,
    /// The rows at the top that are no data.
    pub skipped: u64,
}

/// The tables of a file, and what was passed over.
#[derive(Default)]
pub struct Extracts {
    pub tables: Vec<Extract>,
    pub warnings: Vec<String>,
}

/// Keeps only the table whose name is `wanted`, if there is one.
pub fn narrow<T>(tables: &mut Vec<T>, wanted: Option<&str>, name: impl Fn(&T) -> &str) {
    let is_wanted = |table: &T| {
        wanted.is_some_and(|wanted| name(table).to_lowercase() == wanted.to_lowercase())
    };
    if tables.iter().any(is_wanted) {
        tables.retain(is_wanted);
    }
}

impl Extract {
    pub fn size(&self) -> u64 {
        self.spooled.bytes.size()
    }

    fn cell(
        &self,
        value: Value<'static>,
        target: ColumnTarget,
        nulls: &[String],
    ) -> RawCell<'static> {
        match value {
            Value::Text(text) if nulls.iter().any(|null| *null == text) => RawCell::NULL,
            Value::Text(text) if !target.is_spelled => RawCell::Quoted(text),
            Value::Text(text) => match text.trim() {
                "" => RawCell::NULL,
                bare if bare.len() < text.len() && is_typed(bare) => {
                    RawCell::Spelled(bare.to_owned().into())
                }
                _ => RawCell::Spelled(text),
            },
            // A sheet may show a duration of less than a day as a time.
            Value::Time(nanos) if self.facts.kinds[target.place] == Some(Kind::DURATION) => {
                RawCell::Value(Interval::from_nanos(nanos.into()).into())
            }
            value => RawCell::Value(value),
        }
    }
}

impl RowSource for &Extract {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let (mut reader, nulls) = (self.spooled.reader(), &intake.load.options.nulls);
        for _ in 0..self.skipped {
            reader.next(|_, _| {})?;
        }
        let mut defaults = vec![RawCell::NULL; self.facts.kinds.len()];
        for (&column, value) in &self.spooled.defaults {
            if let Some(target) = self.targets[column] {
                defaults[target.place] = self.cell(value.clone(), target, nulls);
            }
        }
        let (mut cells, mut given) = (defaults.clone(), Vec::new());
        let may_have_total = self.facts.is_sheet && !intake.load.options.keep_total;
        let mut left = self.spooled.rows - self.skipped;
        intake.take(|rows| {
            while let Some(number) = reader.next(|column, value| {
                if let Some(target) = self.targets[column] {
                    cells[target.place] = self.cell(value, target, nulls);
                    given.push(target.place);
                }
            })? {
                left -= 1;
                match left == 0 && may_have_total && is_ungrouped_aggregate(&cells) {
                    true => rows.bad(&number, TOTAL)?,
                    false => rows.push(&cells, &number)?,
                }
                given.drain(..).for_each(|place| cells[place] = defaults[place].clone());
            }
            Ok(())
        })?;
        Ok(intake.load.settings.progress.advance(self.size())?)
    }
}
