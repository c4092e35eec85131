//! The files of one relation, and the passes over them.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use quadrille_spill::{Overflow, Space};
use quadrille_value::Kind;
use quadrille_value::text::excerpt;

use crate::bytes::ending;
use crate::columns::RelationColumns;
use crate::error::PassEnd;
use crate::formats::{self, RowSource};
use crate::intake::{Intake, PassCounts, Pick, Purpose};
use crate::load::Load;
use crate::part::InputPart;
use crate::types::{
    CellReading, Collision, CollisionFinder, Evidence, Example, RawCell, Spelling, SpellingSummary,
    Verdict,
};
use crate::{IngestError, remarks};

/// Bad rows wait in this share of the memory until the pass is known to be the last.
const BAD_ROWS_SHARE: usize = 64;
/// Cells that may have merged are sorted in this share, which the threads divide.
const MERGES_SHARE: usize = 8;

/// The opened files of one relation.
pub struct RelationFiles<'a> {
    pub name: &'a str,
    pub load: &'a Load<'a>,
    pub files: Vec<OpenFile<'a>>,
    pub columns: RelationColumns<'a>,
    /// How the cells of each column are read, but for their spelling. Empty until they are surveyed.
    pub readings: Vec<CellReading>,
    /// The columns that have years of two digits, each with the first whose century is disputed.
    pub short_years: BTreeMap<usize, Option<Example>>,
    pub thorough: bool,
    pub warnings: Vec<String>,
}

/// An opened file that is not empty.
pub struct OpenFile<'a> {
    pub part: &'a InputPart,
    pub source: Box<dyn RowSource + 'a>,
    /// Where it has each of the relation's columns, and how it spells them.
    pub picks: Vec<Pick>,
    pub spellings: Vec<Spelling>,
}

impl OpenFile<'_> {
    /// Those of some `columns` whose values it may spell in several ways.
    pub fn spelled(&self, columns: &[usize]) -> Vec<usize> {
        let is_spelled = |&column: &usize| {
            self.source.facts().is_untyped && self.picks[column].place().is_some()
        };
        columns.iter().copied().filter(is_spelled).collect()
    }
}

impl<'a> RelationFiles<'a> {
    pub fn open(
        name: &'a str,
        parts: &'a [InputPart],
        load: &'a Load<'a>,
        thorough: bool,
    ) -> Result<Self, IngestError> {
        let mut files = Vec::new();
        for part in parts {
            load.settings.progress.advance(0)?;
            let source = formats::open(part, load, thorough)?;
            // An empty file fits any relation, and says nothing of its columns.
            if !source.facts().kinds.is_empty() {
                files.push(OpenFile { part, source, picks: Vec::new(), spellings: Vec::new() });
            }
        }
        let facts: Vec<_> = files.iter().map(|file| file.source.facts()).collect();
        let partitions = files.iter().flat_map(|file| &file.part.partitions);
        let columns = RelationColumns::new(name, &facts, partitions, load.options)
            .map_err(|problem| IngestError::at(parts[0].label(), problem))?;
        let (readings, short_years, warnings) = Default::default();
        let mut relation =
            Self { name, load, files, columns, readings, short_years, thorough, warnings };
        (0..relation.files.len()).try_for_each(|file| relation.pick(file))?;
        Ok(relation)
    }

    /// Finds the columns in a file, which may be in this relation only by the accident of its name.
    fn pick(&mut self, file: usize) -> Result<(), IngestError> {
        let (first, OpenFile { part, source, .. }) = (self.files[0].part, &self.files[file]);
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

    /// What the cells say of each column's type: those of a `sample`, or all.
    pub fn survey(&mut self, sample: bool) -> Result<Vec<Verdict>, PassEnd> {
        let blank = |decimal_comma| -> Vec<Evidence> {
            let of_column = |(column, &declared): (usize, &Option<Kind>)| {
                let known =
                    |file: &OpenFile<'_>| file.source.facts().kinds[file.picks[column].place()?];
                let known: Vec<_> = self.files.iter().map(known).collect();
                let declared = declared.or(self.files.is_empty().then(Kind::default));
                Evidence::new(declared, &known, decimal_comma, self.load.options)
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
            let OpenFile { source, spellings, .. } = &mut self.files[file];
            let suggests_commas = source.facts().suggests_commas;
            *spellings = Evidence::add_file(&mut all, evidence.into_inner(), suggests_commas);
        }
        let disputed = all.iter().find_map(Evidence::disputed);
        self.warnings.extend(disputed.map(|cell| remarks::disputed(&cell.place, &cell.text)));
        let short_years = |column: usize| Some((column, all[column].short_years()?));
        self.short_years = (0..all.len())
            .filter(|_| self.load.options.first_year.is_none())
            .filter_map(short_years)
            .collect();
        Ok(all.iter().map(|column| column.verdict(false)).collect())
    }

    /// For each of the `inferred` columns in which two cells have become one value, such cells.
    pub fn merged(
        &self,
        inferred: &[usize],
        habits: &[SpellingSummary],
    ) -> Result<BTreeMap<usize, Collision>, PassEnd> {
        let space = &self.load.settings.space;
        let merges = CollisionFinder::new(&Space {
            threads: 1,
            ..space.share(MERGES_SHARE * space.threads)
        });
        let varying: Vec<usize> =
            inferred.iter().copied().filter(|&column| habits[column].varies()).collect();
        for (number, file) in self.files.iter().enumerate() {
            let readings: Vec<CellReading> = self.readings_in(file).collect();
            let add =
                |column: usize, cell: &RawCell<'_>| merges.add(column, cell, readings[column]);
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

    pub fn counts(&self) -> PassCounts {
        let bad_rows = Mutex::new(Overflow::new(self.load.settings.space.share(BAD_ROWS_SHARE)));
        PassCounts {
            read: 0.into(),
            skipped: 0.into(),
            bad_rows,
            warnings: Mutex::default(),
            notes: Mutex::default(),
        }
    }

    /// Reads one file, with an eye on the columns that are `watched`.
    pub fn pass(
        &self,
        file: usize,
        purpose: &Purpose<'_>,
        counts: &PassCounts,
        watched: &[usize],
    ) -> Result<(), PassEnd> {
        let (load, opened @ OpenFile { part, source, picks, .. }) = (self.load, &self.files[file]);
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
            Err(PassEnd::Enough) => Ok(()),
            outcome => outcome,
        }
    }

    fn readings_in(&self, file: &OpenFile<'_>) -> impl Iterator<Item = CellReading> {
        self.readings
            .iter()
            .zip(&file.spellings)
            .map(|(reading, &spelling)| reading.spelled(spelling))
    }

    /// The caller's layout, or else the one that suits the first file if its columns are all kept.
    pub fn layout(&self) -> Option<&str> {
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
    pub fn indexes(&self) -> Vec<String> {
        self.load.options.indexes.get(self.name).cloned().unwrap_or_else(|| {
            let inherited = self.files.iter().flat_map(|file| &file.source.facts().indexes);
            inherited.filter(|&name| self.columns.names.contains(name)).cloned().collect()
        })
    }

    /// What was found out about the files and the spelling of their cells, each thing once.
    pub fn detected(&self) -> Vec<String> {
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
    use quadrille_writer::{Progress, WriteSettings};

    use super::*;
    use crate::{Input, ReadOptions, inputs};

    #[test]
    fn a_sample_takes_256_rows_however_long_they_are() {
        let space = Space::new(1 << 24, 1);
        let settings = &WriteSettings { replace: false, space, progress: Progress::default() };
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
                let relation = RelationFiles::open("r", parts, &load, false).unwrap();
                let sample =
                    Purpose::Survey { evidence: &Mutex::default(), blank: &[], sample: true };
                let counts = relation.counts();
                relation.pass(0, &sample, &counts, &[]).unwrap();
                assert_eq!(counts.read.into_inner(), 256, "{name}");
            }
        }
    }
}
