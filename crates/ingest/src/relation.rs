//! Reading the files of one relation.
//!
//! Types come from whole columns, yet most files are read once: the first rows suggest the types,
//! and only if a later cell contradicts them is everything surveyed, and then read again.

use parking_lot::Mutex;
use quadrille_format::dictionary::Pending;
use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type};
use quadrille_spill::Overflow;
use quadrille_writer::{Keys, Table};

use crate::IngestError;
use crate::columns::Columns;
use crate::error::Stop;
use crate::formats::{self, Source};
use crate::intake::{Counts, Intake, Purpose};
use crate::load::Load;
use crate::part::Part;
use crate::types::{Evidence, Reading, Verdict};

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

struct Relation<'a> {
    name: &'a str,
    load: &'a Load<'a>,
    files: Vec<File<'a>>,
    columns: Columns<'a>,
}

/// An opened file that is not empty.
struct File<'a> {
    label: &'a str,
    source: Box<dyn Source + 'a>,
    /// The place in its rows of each of the relation's columns.
    picks: Vec<usize>,
}

/// Reads the relation `name` from its `parts`, of which there is at least one.
/// Returns its warnings too.
pub fn read(
    name: &str,
    parts: &[Part],
    load: &Load<'_>,
) -> Result<(Ingested, Vec<String>), IngestError> {
    let (mut all_columns, mut all_cells) = (false, false);
    loop {
        match Relation::open(name, parts, load, all_columns)?.read(all_cells) {
            Ok(done) => return Ok(done),
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::NewColumn) if !all_columns => all_columns = true,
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
        all_columns: bool,
    ) -> Result<Self, IngestError> {
        let mut files = Vec::new();
        for part in parts {
            let source = formats::open(part, load, all_columns)?;
            // An empty file fits any relation, and says nothing of its columns.
            if !source.facts().kinds.is_empty() {
                files.push(File { label: part.label(), source, picks: Vec::new() });
            }
        }
        let facts: Vec<_> = files.iter().map(|file| file.source.facts()).collect();
        let columns = Columns::new(name, &facts, load.options)
            .map_err(|problem| IngestError::at(parts[0].label(), problem))?;
        for file in &mut files {
            file.picks = columns.places_in(file.label, file.source.facts())?;
        }
        Ok(Self { name, load, files, columns })
    }

    /// Reads the rows, with types from `all_cells` or else from a sample.
    fn read(&self, all_cells: bool) -> Result<(Ingested, Vec<String>), Stop> {
        let verdicts = self.survey(!all_cells)?;
        let (mut readings, mut columns) = (Vec::new(), Vec::new());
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
            readings.push(reading);
            columns.push(reading.kind.column(name));
        }

        let keeps_repeats = self.load.options.keep_duplicates
            || self.files.iter().any(|file| file.source.facts().has_repeats);
        let keys = self.layout().map_or(Keys::Chosen, Keys::Given);
        let table = Table::new(self.name, columns, keys, keeps_repeats)?;
        let declared = &self.columns.declared;
        let counts = self.pass(&Purpose::Store {
            table: &table,
            readings: &readings,
            declared,
            settled: all_cells,
        })?;
        if let Some(out) = &self.load.bad_rows {
            counts.bad_rows.into_inner().move_to(&mut *out.lock())?;
        }

        let mut warnings = Vec::new();
        for File { label, source, .. } in &self.files {
            warnings.extend(source.facts().warnings.iter().map(|text| format!("{label}: {text}")));
        }
        warnings.extend(counts.warnings.into_inner());
        warnings.extend(self.spoiled(&verdicts, table.columns()));
        let ingested = Ingested {
            table,
            rows_read: counts.read.into_inner(),
            rows_skipped: counts.skipped.into_inner(),
            detected: self.detected(&readings),
        };
        Ok((ingested, warnings))
    }

    /// What the cells say of each column's type: those of a `sample`, or all.
    fn survey(&self, sample: bool) -> Result<Vec<Verdict>, Stop> {
        let blank = self.columns.declared.iter().enumerate().map(|(column, &declared)| {
            let known = |file: &File<'_>| file.source.facts().kinds[file.picks[column]];
            let known: Vec<_> = self.files.iter().map(known).collect();
            let declared = declared.or(self.files.is_empty().then(Kind::default));
            Evidence::new(declared, &known, self.load.options)
        });
        let blank: Vec<Evidence> = blank.collect();
        let evidence = Mutex::new(blank.clone());
        self.pass(&Purpose::Survey { evidence: &evidence, blank: &blank, sample })?;
        let evidence = evidence.into_inner();
        let commas = evidence.iter().any(Evidence::has_decimal_commas);
        Ok(evidence.iter().map(|column| column.verdict(commas)).collect())
    }

    /// Reads every file once.
    fn pass(&self, purpose: &Purpose<'_>) -> Result<Counts, Stop> {
        let load = self.load;
        let bad_rows = Mutex::new(Overflow::new(load.settings.space.share(BAD_ROWS_SHARE)));
        let counts =
            Counts { read: 0.into(), skipped: 0.into(), bad_rows, warnings: Mutex::default() };
        for (file, File { label, source, picks }) in self.files.iter().enumerate() {
            let unit = source.facts().unit;
            let (counts, sampled) = (&counts, 0.into());
            let intake = Intake { load, purpose, counts, file, label, unit, picks, sampled };
            match source.read(&intake) {
                Ok(()) | Err(Stop::Enough) => {}
                Err(stop) => return Err(stop),
            }
        }
        Ok(counts)
    }

    /// The caller's layout, or else the one that suits the first file if its columns are all kept.
    fn layout(&self) -> Option<&str> {
        let options = self.load.options;
        let own = || {
            let facts = self.files.first()?.source.facts();
            let whole = !options.columns.contains_key(self.name)
                && facts.names.as_ref() == Some(&self.columns.names);
            facts.layout.as_ref().filter(|_| whole)
        };
        options.layouts.get(self.name).or_else(own).map(String::as_str)
    }

    /// What was found out about the files and the spelling of their cells, each thing once.
    fn detected(&self, readings: &[Reading]) -> Vec<String> {
        let mut detected = Vec::new();
        for fact in self.files.iter().flat_map(|file| &file.source.facts().detected) {
            if !detected.contains(fact) {
                detected.push(fact.clone());
            }
        }
        for (reading, name) in readings.iter().zip(&self.columns.names) {
            detected
                .extend(reading.remark().map(|remark| format!("{remark} in `{}`", excerpt(name))));
        }
        detected
    }

    /// A warning for each column that a few odd cells have turned to text.
    fn spoiled(&self, verdicts: &[Verdict], columns: &[Column]) -> Vec<String> {
        let warning = |(index, verdict): (usize, &Verdict)| {
            let Verdict::Spoiled(kind, example) = verdict else { return None };
            let mut types: Vec<_> =
                columns.iter().map(|column| Kind::of(column).to_string()).collect();
            types[index] = kind.to_string();
            let relation = excerpt(self.name);
            let column = excerpt(columns[index].name());
            Some(format!(
                "{}: \"{}\" is not {kind}, so column `{column}` of `{relation}` is text and will \
                 not join with {kind} columns. To keep it {kind}, give --types '{relation}={}', \
                 with --null or --skip-bad-rows for such cells; or use --types to make the \
                 columns that it joins text too",
                example.place,
                example.text,
                types.join(",")
            ))
        };
        verdicts.iter().enumerate().filter_map(warning).collect()
    }
}

#[cfg(test)]
mod tests {
    use quadrille_spill::Space;
    use quadrille_writer::{Progress, Settings};

    use super::*;
    use crate::{Input, ReadOptions, inputs};

    #[test]
    fn a_sample_takes_256_rows_however_long_they_are() {
        let space = Space { memory: 1 << 24, threads: 1, folder: None };
        let settings = &Settings { replace: false, space, progress: Progress::default() };
        let load =
            Load { options: &ReadOptions::default(), settings, writer: None, bad_rows: None };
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
                assert_eq!(relation.pass(&sample).unwrap().read.into_inner(), 256, "{name}");
            }
        }
    }
}
