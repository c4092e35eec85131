//! Reading the files of one relation.
//!
//! Types come from whole columns, yet most files are read once: the first rows suggest the types,
//! and only if a later cell contradicts them is everything surveyed, and then read again.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use quadrille_format::dictionary::Pending;
use quadrille_spill::{Overflow, Space};
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type};
use quadrille_writer::{Keys, Table};

use crate::bytes::ending;
use crate::codes::{self, Visit};
use crate::columns::Columns;
use crate::error::Stop;
use crate::formats::{self, Source};
use crate::intake::{Counts, Intake, Pick, Purpose};
use crate::load::Load;
use crate::part::Part;
use crate::types::{Entry, Evidence, Habit, Merge, Merges, Reading, Spelling, Spoiled, Verdict};
use crate::warnings::Warnings;
use crate::{IngestError, remarks};

/// One relation, read.
pub struct Ingested {
    /// Its rows. A dry run only counts and sketches them.
    pub table: Table,
    /// The rows read, duplicates included.
    pub rows_read: u64,
    /// The bad rows that were left out.
    pub rows_skipped: u64,
    /// What was found out about its files.
    pub detected: Vec<String>,
}

/// A relation as its own files show it. The others may yet have it read again.
pub struct Draft {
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

const SHORT_YEARS: &str = "years of two digits were read as 1969 to 2068";
const PERCENTAGES: &str = "percentages were read as fractions, so 5% is 0.05";

/// Bad rows wait in this share of the memory until the pass is known to be the last.
const BAD_ROWS_SHARE: usize = 64;
/// Cells that may have merged are sorted in this share, which the threads divide.
const MERGES_SHARE: usize = 8;

struct Relation<'a> {
    name: &'a str,
    load: &'a Load<'a>,
    files: Vec<File<'a>>,
    columns: Columns<'a>,
    /// How the cells of each column are read, but for their spelling. Empty until they are surveyed.
    readings: Vec<Reading>,
    /// The columns that have years of two digits.
    short_years: Vec<usize>,
    thorough: bool,
    warnings: Vec<String>,
}

/// An opened file that is not empty.
struct File<'a> {
    part: &'a Part,
    source: Box<dyn Source + 'a>,
    /// Where it has each of the relation's columns, and how it spells them.
    picks: Vec<Pick>,
    spellings: Vec<Spelling>,
}

impl File<'_> {
    /// Those of some `columns` whose values it may spell in several ways.
    fn spelled(&self, columns: &[usize]) -> Vec<usize> {
        let is_spelled = |&column: &usize| {
            self.source.facts().is_untyped && self.picks[column].place().is_some()
        };
        columns.iter().copied().filter(is_spelled).collect()
    }
}

/// Reads the relation `name` from its `parts`, of which there is at least one.
/// If it has been read before, it is only for some columns to become `texts`.
pub fn read(
    name: &str,
    parts: &[Part],
    load: &Load<'_>,
    texts: &[usize],
) -> Result<Draft, IngestError> {
    let (mut thorough, mut all_cells) = (false, false);
    loop {
        let mut relation = Relation::open(name, parts, load, thorough)?;
        for &column in texts {
            relation.columns.declared[column] = Some(Type::Text.into());
        }
        match relation.read(all_cells, texts) {
            Ok(done) => return Ok(done),
            Err(Stop::Misled) if !thorough => thorough = true,
            Err(Stop::Contradiction) if !all_cells => all_cells = true,
            Err(stop) => return Err(failure(stop, parts)),
        }
    }
}

/// Whether `text` is short numbers between points, as `10.11.12` is.
fn is_dotted(text: &str) -> bool {
    text.split('.').all(|part| part.len() < 4 && part.parse::<u16>().is_ok())
}

fn failure(stop: Stop, parts: &[Part]) -> IngestError {
    match stop {
        Stop::Failed(error) => error,
        _ => IngestError::at(parts[0].label(), "the input changed while it was being read"),
    }
}

impl Draft {
    /// Reads the `parts` that it came from once more, to `visit` the cells of some `columns`.
    pub fn scan(
        &self,
        parts: &[Part],
        load: &Load<'_>,
        columns: &[usize],
        visit: Visit<'_>,
    ) -> Result<(), IngestError> {
        let relation = Relation::open(self.ingested.table.name(), parts, load, self.thorough)?;
        let inspect = |column: usize, cell: &Entry<'_>| {
            visit(column, cell);
            Ok(())
        };
        let pass =
            |file| relation.pass(file, &Purpose::Inspect(&inspect), &relation.counts(), columns);
        (0..relation.files.len()).try_for_each(pass).map_err(|stop| failure(stop, parts))
    }
}

impl<'a> Relation<'a> {
    fn open(
        name: &'a str,
        parts: &'a [Part],
        load: &'a Load<'a>,
        thorough: bool,
    ) -> Result<Self, IngestError> {
        let mut files = Vec::new();
        for part in parts {
            load.settings.progress.advance(0)?;
            let source = formats::open(part, load, thorough)?;
            // An empty file fits any relation, and says nothing of its columns.
            if !source.facts().kinds.is_empty() {
                files.push(File { part, source, picks: Vec::new(), spellings: Vec::new() });
            }
        }
        let facts: Vec<_> = files.iter().map(|file| file.source.facts()).collect();
        let partitions = files.iter().flat_map(|file| &file.part.partitions);
        let columns = Columns::new(name, &facts, partitions, load.options)
            .map_err(|problem| IngestError::at(parts[0].label(), problem))?;
        let (readings, short_years, warnings) = Default::default();
        let mut relation =
            Self { name, load, files, columns, readings, short_years, thorough, warnings };
        (0..relation.files.len()).try_for_each(|file| relation.pick(file))?;
        Ok(relation)
    }

    /// Finds the columns in a file, which may be in this relation only by the accident of its name.
    fn pick(&mut self, file: usize) -> Result<(), IngestError> {
        let (first, File { part, source, .. }) = (self.files[0].part, &self.files[file]);
        let picks = self.columns.picks(part.label(), source.facts(), &part.partitions);
        let names = first.naming_file().zip(part.naming_file()).filter(|_| file > 0);
        let labels = [first.label(), part.label()];
        // Numbered files, and those that differ in their endings, are meant to add up.
        let letters = |name: &str| {
            let name = name.to_ascii_lowercase();
            let end = ending(&name).and_then(|ending| name.rfind(&ending)).unwrap_or(name.len());
            name[..end].replace(|c: char| !c.is_alphabetic(), "")
        };
        let is_accident = names.is_some_and(|(first, this)| letters(first) != letters(this));
        match &picks {
            Err(error) if names.is_some() => {
                return Err(remarks::collision(self.name, labels, error));
            }
            Ok(_) if is_accident && self.warnings.is_empty() => {
                self.warnings.push(remarks::share_a_name(self.name, labels));
            }
            _ => {}
        }
        self.files[file].picks = picks?;
        Ok(())
    }

    /// Reads the rows, with types from `all_cells` or else from a sample. If some numbers are
    /// to become `texts`, it has been read before, and its bad rows have been copied.
    fn read(mut self, all_cells: bool, texts: &[usize]) -> Result<Draft, Stop> {
        let verdicts = self.survey(!all_cells)?;
        let (mut columns, mut spoiled) = (Vec::new(), Vec::new());
        for (verdict, name) in verdicts.into_iter().zip(&self.columns.names) {
            let reading = match verdict {
                Verdict::Sure(reading) => reading,
                Verdict::Ambiguous(..) | Verdict::OnlyMarkers if !all_cells => {
                    return Err(Stop::Contradiction);
                }
                Verdict::OnlyMarkers => Reading::of(Type::Text),
                Verdict::Spoiled(why) => {
                    spoiled.push((columns.len(), why));
                    Reading::of(Type::Text)
                }
                Verdict::Ambiguous(_, example)
                    if is_dotted(&example.text) && codes::names_versions(name) =>
                {
                    Reading::of(Type::Text)
                }
                Verdict::Ambiguous(reading, example) => {
                    let cell = &example.text;
                    let name = excerpt(name);
                    let doubt = reading.doubt();
                    let problem = format!("\"{cell}\" in column `{name}` could be {doubt}");
                    return Err(IngestError::at(&example.place, problem).into());
                }
            };
            let is_of_numbers = texts.contains(&columns.len());
            self.readings.push(Reading { is_of_numbers, ..reading });
            columns.push(reading.kind.column(name));
        }

        let is_set = self.files.iter().filter_map(|file| file.part.is_set()).min();
        let keeps_repeats = self.load.options.keep_duplicates.unwrap_or(is_set != Some(true));
        let keys = self.layout().map_or(Keys::Chosen, Keys::Given);
        let table =
            Table::new(self.name, columns, keys, keeps_repeats)?.with_indexes(&self.indexes())?;
        let declared = &self.columns.declared;
        let habits = Mutex::new(vec![Habit::default(); declared.len()]);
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
        if let Some(out) = self.load.bad_rows.as_ref().filter(|_| texts.is_empty()) {
            counts.bad_rows.into_inner().move_to(&mut *out.lock())?;
        }

        let mut warnings = Warnings::default();
        warnings.extend(std::mem::take(&mut self.warnings));
        for File { part, source, .. } in &self.files {
            source.facts().warnings.iter().for_each(|text| warnings.add(part.label(), text));
        }
        warnings.extend(counts.warnings.into_inner());
        counts
            .notes
            .into_inner()
            .into_values()
            .for_each(|(_, place, text)| warnings.add(place, text));
        warnings.extend(remarks::merged(self.name, table.columns(), &merged));
        let having = |test: &dyn Fn(usize, Reading) -> bool| {
            let columns = table.columns().iter().zip(&self.readings).enumerate();
            columns
                .filter(|&(at, (_, &reading))| test(at, reading))
                .map(|found| found.1.0)
                .collect()
        };
        let short =
            having(&|at, reading| reading.kind.is_instant() && self.short_years.contains(&at));
        warnings.extend(remarks::assumed(self.name, short, SHORT_YEARS));
        warnings.extend(remarks::assumed(self.name, having(&|_, it| it.is_percent()), PERCENTAGES));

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
        Ok(Draft {
            digits: numbers.clone().filter(is_digits).collect(),
            labels: numbers.filter(is_label).collect(),
            ingested: Ingested {
                table,
                rows_read: counts.read.into_inner(),
                rows_skipped: counts.skipped.into_inner(),
                detected: self.detected(),
            },
            warnings,
            spoiled,
            thorough: self.thorough,
        })
    }

    /// What the cells say of each column's type: those of a `sample`, or all.
    fn survey(&mut self, sample: bool) -> Result<Vec<Verdict>, Stop> {
        let blank = |decimal_comma| -> Vec<Evidence> {
            let of_column = |(column, &declared): (usize, &Option<Kind>)| {
                let known =
                    |file: &File<'_>| file.source.facts().kinds[file.picks[column].place()?];
                let known: Vec<_> = self.files.iter().map(known).collect();
                let declared = declared.or(self.files.is_empty().then(Kind::default));
                Evidence::new(declared, &known, decimal_comma, self.load.options.date_order)
            };
            self.columns.declared.iter().enumerate().map(of_column).collect()
        };
        let (usual, with_points) = (blank(self.load.options.decimal_comma), blank(Some(false)));
        let mut all = usual.clone();
        for file in 0..self.files.len() {
            let blank =
                if self.files[file].source.facts().has_points { &with_points } else { &usual };
            let evidence = Mutex::new(blank.clone());
            self.pass(
                file,
                &Purpose::Survey { evidence: &evidence, blank, sample },
                &self.counts(),
                &[],
            )?;
            let File { source, spellings, .. } = &mut self.files[file];
            let suggests_commas = source.facts().suggests_commas;
            *spellings = Evidence::add_file(&mut all, evidence.into_inner(), suggests_commas);
        }
        let disputed = all.iter().find_map(Evidence::disputed);
        self.warnings.extend(disputed.map(|cell| remarks::disputed(&cell.place, &cell.text)));
        self.short_years = (0..all.len()).filter(|&column| all[column].has_short_years()).collect();
        Ok(all.iter().map(|column| column.verdict(false)).collect())
    }

    /// For each of the `inferred` columns in which two cells have become one value, such cells.
    fn merged(&self, inferred: &[usize], habits: &[Habit]) -> Result<BTreeMap<usize, Merge>, Stop> {
        let space = &self.load.settings.space;
        let merges =
            Merges::new(&Space { threads: 1, ..space.share(MERGES_SHARE * space.threads) });
        let varying: Vec<usize> =
            inferred.iter().copied().filter(|&column| habits[column].varies()).collect();
        for (number, file) in self.files.iter().enumerate() {
            let readings: Vec<Reading> = self.readings_in(file).collect();
            let add = |column: usize, cell: &Entry<'_>| merges.add(column, cell, readings[column]);
            for &column in inferred {
                if let Pick::Fixed(cell) = &file.picks[column] {
                    add(column, cell)?;
                }
            }
            if let watched @ [_, ..] = &file.spelled(&varying)[..] {
                self.pass(number, &Purpose::Inspect(&add), &self.counts(), watched)?;
            }
        }
        Ok(merges.finish()?)
    }

    fn counts(&self) -> Counts {
        let bad_rows = Mutex::new(Overflow::new(self.load.settings.space.share(BAD_ROWS_SHARE)));
        Counts {
            read: 0.into(),
            skipped: 0.into(),
            bad_rows,
            warnings: Mutex::default(),
            notes: Mutex::default(),
        }
    }

    /// Reads one file, with an eye on the columns that are `watched`.
    fn pass(
        &self,
        file: usize,
        purpose: &Purpose<'_>,
        counts: &Counts,
        watched: &[usize],
    ) -> Result<(), Stop> {
        let (load, opened @ File { part, source, picks, .. }) = (self.load, &self.files[file]);
        let (label, unit, readings) =
            (part.label(), source.facts().unit, &Vec::from_iter(self.readings_in(opened)));
        let sampled = 0.into();
        match source.read(&Intake {
            load,
            purpose,
            counts,
            file,
            label,
            unit,
            picks,
            declared: &self.columns.declared,
            readings,
            watched,
            sampled,
        }) {
            Err(Stop::Enough) => Ok(()),
            outcome => outcome,
        }
    }

    fn readings_in(&self, file: &File<'_>) -> impl Iterator<Item = Reading> {
        self.readings
            .iter()
            .zip(&file.spellings)
            .map(|(reading, &spelling)| reading.spelled(spelling))
    }

    /// The caller's layout, or else the one that suits the first file if its columns are all kept.
    fn layout(&self) -> Option<&str> {
        let options = self.load.options;
        let suited = || {
            let facts = self.files.first()?.source.facts();
            let whole = !options.columns.contains_key(self.name)
                && self.columns.names.starts_with(facts.names.as_ref()?);
            facts.layout.as_ref().filter(|_| whole)
        };
        options.layouts.get(self.name).or_else(suited).map(String::as_str)
    }

    /// The columns that the caller wants indexed, or else those that are so in a file and are kept.
    fn indexes(&self) -> Vec<String> {
        self.load.options.indexes.get(self.name).cloned().unwrap_or_else(|| {
            let inherited = self.files.iter().flat_map(|file| &file.source.facts().indexes);
            inherited.filter(|&name| self.columns.names.contains(name)).cloned().collect()
        })
    }

    /// What was found out about the files and the spelling of their cells, each thing once.
    fn detected(&self) -> Vec<String> {
        let mut detected = Vec::new();
        let of_files = self.files.iter().flat_map(|file| file.source.facts().detected.clone());
        let columns = self
            .files
            .iter()
            .flat_map(|file| self.readings_in(file).zip(&file.picks).zip(&self.columns.names));
        let of_columns = columns.flat_map(|((reading, pick), name)| {
            let remarks = reading
                .remark()
                .into_iter()
                .chain(pick.place().is_none().then_some("folder names"));
            remarks.map(move |remark| format!("{remark} in `{}`", excerpt(name)))
        });
        for fact in of_files.chain(of_columns) {
            if !detected.contains(&fact) {
                detected.push(fact);
            }
        }
        detected
    }
}

#[cfg(test)]
mod tests {

    use quadrille_writer::{Progress, Settings};

    use super::*;
    use crate::{Input, ReadOptions, inputs};

    #[test]
    fn a_sample_takes_256_rows_however_long_they_are() {
        let space = Space::new(1 << 24, 1);
        let settings = &Settings { replace: false, space, progress: Progress::default() };
        let load = Load {
            options: &ReadOptions::default(),
            settings,
            writer: None,
            bad_rows: None,
            stash: Default::default(),
        };
        for length in [1, 2000] {
            let text = "x".repeat(length);
            for (name, row) in [
                ("r.csv", format!("1,{text}\n")),
                ("r.jsonl", format!("[1, \"{text}\"]\n")),
                ("r.nt", format!("<a:s> <a:p> \"{text}\" .\n")),
                ("r.ttl", format!("<s> <p> \"{text}\" .\n")),
            ] {
                let input = Input::stream(name, std::io::Cursor::new(row.repeat(1000)));
                let (_, parts) = &inputs::sort(vec![input], &load).unwrap().relations[0];
                let relation = Relation::open("r", parts, &load, false).unwrap();
                let sample =
                    Purpose::Survey { evidence: &Mutex::default(), blank: &[], sample: true };
                let counts = relation.counts();
                relation.pass(0, &sample, &counts, &[]).unwrap();
                assert_eq!(counts.read.into_inner(), 256, "{name}");
            }
        }
    }
}
