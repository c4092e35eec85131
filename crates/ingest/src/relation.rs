//! Reading the files of one relation.
//!
//! Types come from whole columns, yet most files are read once: the first rows suggest the types,
//! and only if a later cell contradicts them is everything surveyed, and then read again.

use parking_lot::Mutex;

use quadrille_format::dictionary::Pending;
use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type};
use quadrille_spill::{Overflow, Space};
use quadrille_writer::{Keys, Table};

use crate::bytes::ending;
use crate::columns::Columns;
use crate::error::Stop;
use crate::formats::{self, Source};
use crate::intake::{Counts, Intake, Pick, Purpose};
use crate::load::Load;
use crate::part::Part;
use crate::types::{Evidence, Habit, Merges, Reading, Spelling, Verdict};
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

/// Reads the relation `name` from its `parts`, of which there is at least one.
/// Returns its warnings too.
pub fn read(
    name: &str,
    parts: &[Part],
    load: &Load<'_>,
) -> Result<(Ingested, Vec<String>), IngestError> {
    let (mut thorough, mut all_cells) = (false, false);
    loop {
        match Relation::open(name, parts, load, thorough)?.read(all_cells) {
            Ok(done) => return Ok(done),
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Misled) if !thorough => thorough = true,
            Err(Stop::Contradiction) if !all_cells => all_cells = true,
            Err(_) => {
                let problem = "the input changed while it was being read";
                return Err(IngestError::at(parts[0].label(), problem));
            }
        }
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
        let mut own =
            Self { name, load, files, columns, readings: Vec::new(), warnings: Vec::new() };
        (0..own.files.len()).try_for_each(|file| own.pick(file))?;
        Ok(own)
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
            let end = ending(&name).and_then(|own| name.rfind(&own)).unwrap_or(name.len());
            name[..end].replace(|c: char| !c.is_alphabetic(), "")
        };
        let is_accident = names.is_some_and(|(first, own)| letters(first) != letters(own));
        match &picks {
            Err(error) if names.is_some() => {
                return Err(remarks::collision(self.name, labels, error));
            }
            Ok(_) if is_accident && self.columns.is_foreign(source.facts()) => {
                let problem = format_args!("{}: its columns have other names", part.label());
                return Err(remarks::collision(self.name, labels, problem));
            }
            Ok(_) if is_accident && self.warnings.is_empty() => {
                self.warnings.push(remarks::share_a_name(self.name, labels));
            }
            _ => {}
        }
        self.files[file].picks = picks?;
        Ok(())
    }

    /// Reads the rows, with types from `all_cells` or else from a sample.
    fn read(mut self, all_cells: bool) -> Result<(Ingested, Vec<String>), Stop> {
        let verdicts = self.survey(!all_cells)?;
        let mut columns = Vec::new();
        for (verdict, name) in verdicts.iter().zip(&self.columns.names) {
            let reading = match verdict {
                Verdict::Sure(reading) => *reading,
                Verdict::Spoiled(..) => Reading::of(Type::Text),
                Verdict::Ambiguous(..) if !all_cells => return Err(Stop::Contradiction),
                Verdict::Ambiguous(reading, example) => {
                    let cell = &example.text;
                    let name = excerpt(name);
                    let doubt = reading.doubt();
                    let problem = format!("\"{cell}\" in column `{name}` could be {doubt}");
                    return Err(IngestError::at(&example.place, problem).into());
                }
            };
            self.readings.push(reading);
            columns.push(reading.kind.column(name));
        }

        let is_set = self.files.iter().filter_map(|file| file.part.is_set()).min();
        let keeps_repeats = self.load.options.keep_duplicates.unwrap_or(is_set != Some(true));
        let keys = self.layout().map_or(Keys::Chosen, Keys::Given);
        let table = Table::new(self.name, columns, keys, keeps_repeats)?;
        let declared = &self.columns.declared;
        let habits = Mutex::new(vec![Habit::default(); declared.len()]);
        let is_inferred =
            |&own: &usize| declared[own].is_none() && !self.readings[own].kind.is_string();
        let inferred: Vec<usize> = (0..declared.len()).filter(is_inferred).collect();
        let (counts, store) = (
            self.counts(),
            Purpose::Store { table: &table, declared, settled: all_cells, habits: &habits },
        );
        (0..self.files.len()).try_for_each(|file| self.pass(file, &store, &counts, &inferred))?;
        let merged = self.merged(&inferred, &habits.into_inner(), table.columns())?;
        if let Some(out) = &self.load.bad_rows {
            counts.bad_rows.into_inner().move_to(&mut *out.lock())?;
        }

        let mut warnings = std::mem::take(&mut self.warnings);
        for File { part, source, .. } in &self.files {
            warnings.extend(
                source.facts().warnings.iter().map(|text| format!("{}: {text}", part.label())),
            );
        }
        warnings.extend(counts.warnings.into_inner());
        warnings.extend(counts.notes.into_inner().into_values().map(|own| own.1));
        let spoiled =
            |(column, verdict)| remarks::spoiled(self.name, table.columns(), column, verdict);
        warnings.extend(verdicts.iter().enumerate().filter_map(spoiled).chain(merged));
        let ingested = Ingested {
            table,
            rows_read: counts.read.into_inner(),
            rows_skipped: counts.skipped.into_inner(),
            detected: self.detected(),
        };
        Ok((ingested, warnings))
    }

    /// What the cells say of each column's type: those of a `sample`, or all.
    fn survey(&mut self, sample: bool) -> Result<Vec<Verdict>, Stop> {
        let blank = self.columns.declared.iter().enumerate().map(|(column, &declared)| {
            let known = |file: &File<'_>| file.source.facts().kinds[file.picks[column].place()?];
            let known: Vec<_> = self.files.iter().map(known).collect();
            let declared = declared.or(self.files.is_empty().then(Kind::default));
            Evidence::new(declared, &known, self.load.options)
        });
        let blank: Vec<Evidence> = blank.collect();
        let mut all = blank.clone();
        for file in 0..self.files.len() {
            let evidence = Mutex::new(blank.clone());
            self.pass(
                file,
                &Purpose::Survey { evidence: &evidence, blank: &blank, sample },
                &self.counts(),
                &[],
            )?;
            let evidence = evidence.into_inner();
            let commas = evidence.iter().any(Evidence::has_decimal_commas);
            let spellings =
                all.iter_mut().zip(&evidence).map(|(all, own)| all.add_file(own, commas));
            self.files[file].spellings = spellings.collect();
        }
        let disputed = all.iter().filter_map(Evidence::disputed);
        self.warnings.extend(disputed.map(|own| remarks::disputed(&own.place, &own.text)));
        Ok(all.iter().map(|column| column.verdict(false)).collect())
    }

    /// A warning for each of the `inferred` columns in which two cells have become one value.
    fn merged(
        &self,
        inferred: &[usize],
        habits: &[Habit],
        columns: &[Column],
    ) -> Result<Vec<String>, Stop> {
        let space = &self.load.settings.space;
        let merges =
            Merges::new(&Space { threads: 1, ..space.share(MERGES_SHARE * space.threads) });
        let varying: Vec<usize> =
            inferred.iter().copied().filter(|&own| habits[own].varies()).collect();
        for (number, file) in self.files.iter().enumerate() {
            for &column in inferred {
                if let Pick::Fixed(cell) = &file.picks[column] {
                    merges.add(
                        column,
                        cell,
                        self.readings[column].spelled(file.spellings[column]),
                    )?;
                }
            }
            if !varying.is_empty() && file.source.facts().is_untyped {
                self.pass(number, &Purpose::Compare(&merges), &self.counts(), &varying)?;
            }
        }
        let warning = |(&column, cells)| remarks::merged(self.name, columns, column, cells);
        Ok(merges.finish()?.iter().map(warning).collect())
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

    /// Reads one file, and watches how it spells some `columns`.
    fn pass(
        &self,
        file: usize,
        purpose: &Purpose<'_>,
        counts: &Counts,
        columns: &[usize],
    ) -> Result<(), Stop> {
        let (load, own @ File { part, source, picks, .. }) = (self.load, &self.files[file]);
        let is_watched =
            |&column: &usize| source.facts().is_untyped && picks[column].place().is_some();
        let watched = &Vec::from_iter(columns.iter().copied().filter(is_watched));
        let (label, unit, readings) =
            (part.label(), source.facts().unit, &Vec::from_iter(self.readings_in(own)));
        let sampled = 0.into();
        match source.read(&Intake {
            load,
            purpose,
            counts,
            file,
            label,
            unit,
            picks,
            readings,
            watched,
            sampled,
        }) {
            Err(Stop::Enough) => Ok(()),
            outcome => outcome,
        }
    }

    fn readings_in(&self, file: &File<'_>) -> impl Iterator<Item = Reading> {
        self.readings.iter().zip(&file.spellings).map(|(reading, &own)| reading.spelled(own))
    }

    /// The caller's layout, or else the one that suits the first file if its columns are all kept.
    fn layout(&self) -> Option<&str> {
        let options = self.load.options;
        let own = || {
            let facts = self.files.first()?.source.facts();
            let whole = !options.columns.contains_key(self.name)
                && self.columns.names.starts_with(facts.names.as_ref()?);
            facts.layout.as_ref().filter(|_| whole)
        };
        options.layouts.get(self.name).or_else(own).map(String::as_str)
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
