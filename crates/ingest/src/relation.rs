//! Reading the files of one relation.
//!
//! Types come from whole columns, yet most files are read once: the first rows suggest the types,
//! and only if a later cell contradicts them is everything surveyed, and then read again.

use parking_lot::Mutex;
use quadrille_format::text::excerpt;
use quadrille_format::{Column, MAX_COLUMNS, Type};
use quadrille_query::suggest;
use quadrille_spill::Overflow;
use quadrille_writer::Table;

use crate::error::Stop;
use crate::formats::{self, Source};
use crate::inputs::Part;
use crate::intake::{Counts, Intake, Purpose};
use crate::types::{Evidence, Reading, Verdict};
use crate::{IngestError, Ingested, Load};

struct Relation<'a> {
    name: &'a str,
    load: &'a Load<'a>,
    /// Each file, with the place in its rows of each of the relation's columns.
    files: Vec<(&'a Part, Box<dyn Source + 'a>, Vec<usize>)>,
    names: Vec<String>,
    declared: Vec<Option<Type>>,
}

/// The relation, and the warnings about it.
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
                return Err(IngestError::at(
                    parts[0].label(),
                    "the input changed while it was being read",
                ));
            }
        }
    }
}

/// Makes names fit to tell columns apart: an empty one becomes `c0`, and a repeated one `name_2`.
fn usable(names: &[String]) -> Vec<String> {
    let mut usable: Vec<String> = Vec::new();
    let mut taken: std::collections::BTreeSet<&str> = std::collections::BTreeSet::new();
    let mut uses = std::collections::BTreeMap::<&str, usize>::new();
    for (index, name) in names.iter().enumerate() {
        let mut fresh = if name.is_empty() { format!("c{index}") } else { name.clone() };
        if !taken.insert(name) || name.is_empty() {
            let (base, suffix) = (fresh.clone(), uses.entry(name).or_insert(1));
            while names.contains(&fresh) || usable.contains(&fresh) {
                *suffix += 1;
                fresh = format!("{base}_{suffix}");
            }
        }
        usable.push(fresh);
    }
    usable
}

impl<'a> Relation<'a> {
    fn open(
        name: &'a str,
        parts: &'a [Part],
        load: &'a Load<'a>,
        all_columns: bool,
    ) -> Result<Self, IngestError> {
        let sources = parts
            .iter()
            .map(|part| formats::open(part, load, all_columns))
            .collect::<Result<Vec<_>, _>>()?;
        let (wanted, types) = (load.options.columns.get(name), load.options.types.get(name));
        // An empty file fits any relation, and says nothing of its columns.
        let sources: Vec<_> = parts
            .iter()
            .zip(sources)
            .filter(|(_, source)| !source.facts().kinds.is_empty())
            .collect();
        let model =
            sources.iter().find(|(_, source)| source.facts().names.is_some()).or(sources.first());
        let all = match (model, wanted, types) {
            (Some((_, source)), ..) => usable(
                source
                    .facts()
                    .names
                    .as_ref()
                    .unwrap_or(&vec![String::new(); source.facts().kinds.len()]),
            ),
            (None, Some(wanted), _) => wanted.clone(),
            (None, None, Some(types)) => usable(&vec![String::new(); types.len()]),
            (None, None, None) => {
                let problem = format!(
                    "it is empty, so its columns are unknown; give them with --types '{}=int,text'",
                    excerpt(name)
                );
                return Err(IngestError::at(parts[0].label(), problem));
            }
        };
        let names = wanted.unwrap_or(&all).clone();
        if names.len() > MAX_COLUMNS {
            let problem = format!(
                "it has {} columns, and the limit is {MAX_COLUMNS}; keep fewer with --columns",
                names.len()
            );
            return Err(IngestError::at(parts[0].label(), problem));
        }

        let mut files = Vec::new();
        for (part, source) in sources {
            let (own, width) =
                (source.facts().names.as_deref().map(usable), source.facts().kinds.len());
            if width != all.len() && (wanted.is_none() || own.is_none()) {
                let problem = format!(
                    "it has {width} columns, and another file of `{}` has {}",
                    excerpt(name),
                    all.len()
                );
                return Err(IngestError::at(part.label(), problem));
            }
            // Files that name the same columns in another order are matched by name, and others by place.
            let by_name = own
                .as_ref()
                .filter(|own| wanted.is_some() || own.iter().any(|name| all.contains(name)));
            let known = by_name.unwrap_or(&all);
            let pick = |column: &String| {
                known.iter().position(|name| name == column).ok_or_else(|| {
                    let list = excerpt(&known.join(", "));
                    IngestError::at(
                        part.label(),
                        format!(
                            "it has no column `{}`, only {list}{}",
                            excerpt(column),
                            suggest(column, known)
                        ),
                    )
                })
            };
            let picks = names.iter().map(pick).collect::<Result<_, _>>()?;
            files.push((part, source, picks));
        }
        let declared = match types {
            None => vec![None; names.len()],
            Some(types) if types.len() == names.len() => types.clone(),
            Some(types) if types.len() == all.len() => {
                names.iter().map(|name| types[all.iter().position(|own| own == name)?]).collect()
            }
            Some(types) => {
                let problem = format!(
                    "--types gives {} types, and it has {} columns",
                    types.len(),
                    names.len()
                );
                return Err(IngestError::at(format_args!("relation `{}`", excerpt(name)), problem));
            }
        };
        Ok(Self { name, load, files, names, declared })
    }

    fn pass(&self, purpose: &Purpose<'_>) -> Result<Counts, Stop> {
        let bad_rows = Mutex::new(Overflow::new(self.load.settings.space.share(64)));
        let counts =
            Counts { read: 0.into(), skipped: 0.into(), bad_rows, warnings: Mutex::default() };
        for (index, (part, source, picks)) in self.files.iter().enumerate() {
            let (file, unit) = ((index, part.label()), source.facts().unit);
            match source.read(&Intake {
                load: self.load,
                purpose,
                counts: &counts,
                file,
                unit,
                picks,
            }) {
                Ok(()) | Err(Stop::Enough) => {}
                Err(stop) => return Err(stop),
            }
        }
        Ok(counts)
    }

    fn survey(&self, sample: bool) -> Result<Vec<Verdict>, Stop> {
        let blank = self.declared.iter().enumerate().map(|(column, &declared)| {
            let known: Vec<_> = self
                .files
                .iter()
                .map(|(_, source, picks)| source.facts().kinds[picks[column]])
                .collect();
            Evidence::new(
                declared.or(self.files.is_empty().then_some(Type::Null)),
                &known,
                self.load.options,
            )
        });
        let blank: Vec<Evidence> = blank.collect();
        let evidence = Mutex::new(blank.clone());
        self.pass(&Purpose::Survey { evidence: &evidence, blank: &blank, sample })?;
        let evidence = evidence.into_inner();
        let commas = evidence.iter().any(Evidence::has_decimal_commas);
        Ok(evidence.iter().map(|column| column.verdict(commas)).collect())
    }

    /// Reads the rows, with types from `all_cells` or else from a sample.
    fn read(&self, all_cells: bool) -> Result<(Ingested, Vec<String>), Stop> {
        let verdicts = self.survey(!all_cells)?;
        let (mut readings, mut columns) = (Vec::new(), Vec::new());
        for ((verdict, name), declared) in verdicts.iter().zip(&self.names).zip(&self.declared) {
            let reading = match verdict {
                Verdict::Sure(reading) => *reading,
                Verdict::Spoiled(..) => Reading::Text,
                Verdict::Ambiguous(..) if !all_cells => return Err(Stop::Contradiction),
                Verdict::Ambiguous(reading, example) => {
                    let (doubt, option) = match reading.kind() {
                        Type::Int | Type::Float => (
                            "a decimal or a group of thousands",
                            "--decimal comma or --decimal point",
                        ),
                        _ => ("day first or month first", "--date-order dmy or --date-order mdy"),
                    };
                    let problem = format!(
                        "\"{}\" in column `{}` could be {doubt}; settle it with {option}",
                        example.text,
                        excerpt(name)
                    );
                    return Err(IngestError::at(&example.place, problem).into());
                }
            };
            readings.push((reading, declared.is_some()));
            columns.push(Column::new(name, reading.kind()));
        }

        let own_layout =
            self.files.first().filter(|_| !self.load.options.columns.contains_key(self.name));
        let own_layout = own_layout.and_then(|(_, source, _)| {
            source
                .facts()
                .layout
                .as_ref()
                .filter(|_| source.facts().names.as_ref() == Some(&self.names))
        });
        let table = Table::new(
            self.name,
            columns,
            self.load.options.layouts.get(self.name).or(own_layout).map(String::as_str),
        )?;
        let counts =
            self.pass(&Purpose::Store { table: &table, readings: &readings, settled: all_cells })?;
        if let Some(out) = &self.load.bad_rows {
            counts.bad_rows.into_inner().copy_to(&mut *out.lock())?;
        }

        let (mut detected, mut warnings) = (Vec::new(), Vec::new());
        for (part, source, _) in &self.files {
            detected.extend(
                source
                    .facts()
                    .detected
                    .iter()
                    .filter(|fact| !detected.contains(*fact))
                    .cloned()
                    .collect::<Vec<_>>(),
            );
            warnings.extend(
                source
                    .facts()
                    .warnings
                    .iter()
                    .map(|warning| format!("{}: {warning}", part.label())),
            );
        }
        let remarks = readings.iter().zip(&self.names).filter_map(|((reading, _), name)| {
            Some(format!("{} in `{}`", reading.remark()?, excerpt(name)))
        });
        detected.extend(remarks);
        warnings.extend(counts.warnings.into_inner());
        warnings.extend(self.spoiled(&verdicts, table.columns()));
        Ok((
            Ingested {
                table,
                rows_read: counts.read.into_inner(),
                rows_skipped: counts.skipped.into_inner(),
                detected,
            },
            warnings,
        ))
    }

    /// A warning for each column that a few odd cells have turned to text.
    fn spoiled(&self, verdicts: &[Verdict], columns: &[Column]) -> Vec<String> {
        let warning = |(index, verdict): (usize, &Verdict)| {
            let Verdict::Spoiled(kind, example) = verdict else { return None };
            let types = columns.iter().enumerate().map(|(other, column)| {
                if other == index { *kind } else { column.kind() }.to_string()
            });
            let (relation, column, types) = (
                excerpt(self.name),
                excerpt(columns[index].name()),
                types.collect::<Vec<_>>().join(","),
            );
            Some(format!(
                "{}: \"{}\" is not {kind}, so column `{column}` of `{relation}` is text and will not join with {kind} columns. \
                 To keep it {kind}, give --types '{relation}={types}', with --null or --skip-bad-rows for such cells; \
                 or use --types to make the columns that it joins text too",
                example.place, example.text
            ))
        };
        verdicts.iter().enumerate().filter_map(warning).collect()
    }
}
