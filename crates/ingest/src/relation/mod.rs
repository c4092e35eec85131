//! Reading the files of one relation.
//!
//! Types come from whole columns, yet most files are read once: the first rows suggest the types,
//! and only if a later cell contradicts them is everything surveyed, and then read again.

mod files;

use std::collections::BTreeMap;

use parking_lot::Mutex;
use quadrille_format::dictionary::PendingKeys;
use quadrille_value::Type;
use quadrille_value::text::excerpt;
use quadrille_writer::{KeyChoice, TableBuilder};

use self::files::{OpenFile, RelationFiles};
use crate::codes::{self, CellVisitor};
use crate::error::PassEnd;
use crate::intake::{PassCounts, Purpose};
use crate::load::Load;
use crate::part::InputPart;
use crate::types::{CellReading, Collision, Example, RawCell, SpellingSummary, Spoiled, Verdict};
use crate::warnings::Warnings;
use crate::{IngestError, remarks};

/// One relation, read.
pub struct Ingested {
    /// Its rows. A dry run only counts and sketches them.
    pub table: TableBuilder,
    /// The rows read, duplicates included.
    pub rows_read: u64,
    /// The bad rows that were left out.
    pub rows_skipped: u64,
    /// What was found out about its files.
    pub detected: Vec<String>,
}

/// A relation as its own files show it. The others may yet have it read again.
pub struct RelationDraft {
    pub ingested: Ingested,
    pub warnings: Warnings,
    /// The columns that a few odd cells have turned to text.
    pub spoiled: Vec<(usize, Spoiled)>,
    /// The columns that are integers only because their cells are digits.
    pub digits: Vec<usize>,
    /// The columns that were taken for numbers, and are labels: versions such as 3.9 and 3.10, say.
    pub labels: Vec<usize>,
    /// Whether its files had to be judged whole.
    thorough: bool,
}

const SHORT_YEARS: &str =
    "years of two digits were read as 1969 to 2029; --first-year sets another start";
const PERCENTAGES: &str = "percentages were read as fractions, so 5% is 0.05";

/// Reads the relation `name` from its `parts`, of which there is at least one.
/// If it has been read before, it is only for some columns to become `texts`.
pub fn read(
    name: &str,
    parts: &[InputPart],
    load: &Load<'_>,
    texts: &[usize],
) -> Result<RelationDraft, IngestError> {
    let (mut thorough, mut all_cells) = (false, false);
    loop {
        let mut relation = RelationFiles::open(name, parts, load, thorough)?;
        for &column in texts {
            relation.columns.declared[column] = Some(Type::Text.into());
        }
        match relation.read(all_cells, texts) {
            Ok(done) => return Ok(done),
            Err(PassEnd::Misled) if !thorough => thorough = true,
            Err(PassEnd::Contradiction) if !all_cells => all_cells = true,
            Err(stop) => return Err(failure(stop, parts)),
        }
    }
}

/// Whether `text` is short numbers between points, as `10.11.12` is.
fn is_dotted(text: &str) -> bool {
    text.split('.').all(|part| part.len() < 4 && part.parse::<u16>().is_ok())
}

fn failure(stop: PassEnd, parts: &[InputPart]) -> IngestError {
    match stop {
        PassEnd::Failed(error) => error,
        _ => IngestError::at(parts[0].label(), "the input changed while it was being read"),
    }
}

impl RelationDraft {
    /// Reads the `parts` that it came from once more, to `visit` the cells of some `columns`.
    pub fn scan(
        &self,
        parts: &[InputPart],
        load: &Load<'_>,
        columns: &[usize],
        visit: CellVisitor<'_>,
    ) -> Result<(), IngestError> {
        let relation = RelationFiles::open(self.ingested.table.name(), parts, load, self.thorough)?;
        let inspect = |column: usize, cell: &RawCell<'_>| {
            visit(column, cell);
            Ok(())
        };
        let pass =
            |file| relation.pass(file, &Purpose::Inspect(&inspect), &relation.counts(), columns);
        (0..relation.files.len()).try_for_each(pass).map_err(|stop| failure(stop, parts))
    }
}

impl RelationFiles<'_> {
    /// Reads the rows, with types from `all_cells` or else from a sample. If some numbers are
    /// to become `texts`, it has been read before, and its bad rows have been copied.
    fn read(mut self, all_cells: bool, texts: &[usize]) -> Result<RelationDraft, PassEnd> {
        let spoiled = self.settle_types(all_cells, texts)?;
        let named = self.readings.iter().zip(&self.columns.names);
        let columns = named.map(|(reading, name)| reading.kind.column(name)).collect();
        let is_set = self.files.iter().filter_map(|file| file.part.is_set()).min();
        let keeps_repeats = self.load.options.keep_duplicates.unwrap_or(is_set != Some(true));
        let keys = self.layout().map_or(KeyChoice::Chosen, KeyChoice::Given);
        let table = TableBuilder::new(self.name, columns, keys, keeps_repeats)?
            .with_indexes(&self.indexes())?;
        let declared = &self.columns.declared;
        let habits = Mutex::new(vec![SpellingSummary::default(); declared.len()]);
        let is_inferred =
            |&column: &usize| declared[column].is_none() && !self.readings[column].kind.is_string();
        let inferred: Vec<usize> = (0..declared.len()).filter(is_inferred).collect();
        let counts = self.counts();
        let store = Purpose::Store { table: &table, settled: all_cells, habits: &habits };
        for (number, file) in self.files.iter().enumerate() {
            self.pass(number, &store, &counts, &file.spelled(&inferred))?;
        }
        let habits = habits.into_inner();
        let merged = self.merged(&inferred, &habits)?;
        let PassCounts { read, skipped, bad_rows, warnings: of_rows, notes } = counts;
        if let Some(out) = self.load.bad_rows.as_ref().filter(|_| texts.is_empty()) {
            bad_rows.into_inner().move_to(&mut *out.lock())?;
        }
        let mut warnings = self.file_warnings();
        warnings.extend(of_rows.into_inner());
        notes.into_inner().into_values().for_each(|(_, place, text)| warnings.add(place, text));
        warnings.extend(self.column_warnings(&table, &merged));

        let is_untyped = self.files.iter().all(|file| file.source.facts().is_untyped);
        let numbers =
            inferred.iter().copied().filter(|&at| is_untyped && self.readings[at].kind.is_number());
        let is_plain = |column: usize| {
            let reading = self.readings[column];
            self.files.iter().all(|file| reading.spelled(file.spellings[column]).is_plain())
        };
        let are_sheets = self.files.iter().all(|file| file.source.facts().is_sheet);
        let is_label = |&column: &usize| {
            (habits[column].varies() || !is_plain(column))
                && codes::names_versions(&self.columns.names[column])
                || merged.get(&column).is_some_and(|merge| are_sheets || merge.is_numbering)
        };
        let is_digits =
            |&column: &usize| self.readings[column].kind == Type::Int && is_plain(column);
        Ok(RelationDraft {
            digits: numbers.clone().filter(is_digits).collect(),
            labels: numbers.filter(is_label).collect(),
            ingested: Ingested {
                table,
                rows_read: read.into_inner(),
                rows_skipped: skipped.into_inner(),
                detected: self.detected(),
            },
            warnings,
            spoiled,
            thorough: self.thorough,
        })
    }

    /// Chooses how each column is read, and returns those that a few odd cells have turned to text.
    fn settle_types(
        &mut self,
        all_cells: bool,
        texts: &[usize],
    ) -> Result<Vec<(usize, Spoiled)>, PassEnd> {
        let verdicts = self.survey(!all_cells)?;
        let mut spoiled = Vec::new();
        for (verdict, name) in verdicts.into_iter().zip(&self.columns.names) {
            let reading = match verdict {
                Verdict::Sure(reading) => reading,
                Verdict::Ambiguous(..) | Verdict::OnlyMarkers if !all_cells => {
                    return Err(PassEnd::Contradiction);
                }
                Verdict::OnlyMarkers => CellReading::of(Type::Text),
                Verdict::Spoiled(why) => {
                    spoiled.push((self.readings.len(), why));
                    CellReading::of(Type::Text)
                }
                Verdict::Ambiguous(_, example)
                    if is_dotted(&example.text) && codes::names_versions(name) =>
                {
                    CellReading::of(Type::Text)
                }
                Verdict::Ambiguous(reading, example) => {
                    let cell = &example.text;
                    let name = excerpt(name);
                    let doubt = reading.doubt();
                    let problem = format!("\"{cell}\" in column `{name}` could be {doubt}");
                    return Err(IngestError::at(&example.place, problem).into());
                }
            };
            match self.short_years.get(&self.readings.len()).filter(|_| reading.kind.is_instant()) {
                Some(Some(Example { place, text, .. })) => {
                    let problem = format!(
                        "\"{text}\" in column `{}` could be of this century or the last; settle it with \
                         --first-year 1930 or --first-year 2000, the first of the hundred years that two digits name",
                        excerpt(name)
                    );
                    return Err(IngestError::at(place, problem).into());
                }
                // A date that the sample lacks may be such.
                Some(None) if !all_cells => return Err(PassEnd::Contradiction),
                _ => {}
            }
            let is_of_numbers = texts.contains(&self.readings.len());
            self.readings.push(CellReading { is_of_numbers, ..reading });
        }
        Ok(spoiled)
    }

    /// The warnings about the files as they were opened.
    fn file_warnings(&self) -> Warnings {
        let mut warnings = Warnings::default();
        warnings.extend(self.warnings.iter().cloned());
        for OpenFile { part, source, .. } in &self.files {
            source.facts().warnings.iter().for_each(|text| warnings.add(part.label(), text));
        }
        warnings
    }

    /// The warnings about how the columns of `table` were read.
    fn column_warnings(
        &self,
        table: &TableBuilder,
        merged: &BTreeMap<usize, Collision>,
    ) -> Vec<String> {
        let having = |test: &dyn Fn(usize, CellReading) -> bool| {
            let places = (0..self.readings.len()).filter(|&at| test(at, self.readings[at]));
            places.map(|at| &table.columns()[at]).collect()
        };
        let short =
            having(&|at, reading| reading.kind.is_instant() && self.short_years.contains_key(&at));
        let percentages = having(&|_, reading| reading.is_percent());
        let warnings = [
            remarks::merged(self.name, table.columns(), merged),
            remarks::assumed(self.name, short, SHORT_YEARS),
            remarks::assumed(self.name, percentages, PERCENTAGES),
        ];
        warnings.into_iter().flatten().collect()
    }
}
