//! From what the caller named to the parts of each relation.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatchReader;
use quadrille_format::BitOrder;
use quadrille_reader::Store;
use quadrille_value::text::{excerpt, label_of, suggest, url_of};

use crate::bytes::InputFile;
use crate::error::At;
use crate::folders::{Finder, FoundFile, stem};
use crate::formats::{self, Container, Detected, Extract, Extracts, NODES, batches};
use crate::load::Load;
use crate::part::{InputPart, PartContents};
use crate::warnings::{Warnings, listed_names};
use crate::{Format, IngestError, scopes};

/// Something to load.
pub struct Input {
    name: Option<String>,
    source: InputKind,
}

enum InputKind {
    Path(PathBuf),
    Stream(Box<dyn Read + Send>, String),
    Arrow(Box<dyn RecordBatchReader + Send>),
    Database(Box<Store>, String),
}

impl Input {
    /// A file, a folder of files, or a database. A zip or tar archive is a folder, and a path may
    /// lead into one. A database may also be at a URL, and is then fetched whole.
    ///
    /// A file becomes the relation named after it, up to the first dot. A database gives all its
    /// relations, but for those that other inputs name. A SQLite file gives a relation for each table,
    /// and a workbook of several sheets one for each sheet; a path may lead to one of those.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self { name: None, source: InputKind::Path(path.into()) }
    }

    /// The bytes of a file in any format, such as standard input.
    /// `label` stands for the file's name.
    pub fn stream(label: impl Into<String>, bytes: impl Read + Send + 'static) -> Self {
        Self { name: None, source: InputKind::Stream(Box::new(bytes), label.into()) }
    }

    /// Arrow record batches, as the relation `name`.
    pub fn arrow(
        name: impl Into<String>,
        batches: impl RecordBatchReader + Send + 'static,
    ) -> Self {
        Self { name: Some(name.into()), source: InputKind::Arrow(Box::new(batches)) }
    }

    /// If its path is a URL, the database that `fetch` gives for that.
    #[doc(hidden)]
    pub fn fetched<E>(self, fetch: impl FnOnce(&Path) -> Result<Store, E>) -> Result<Self, E> {
        Ok(match &self.source {
            InputKind::Path(path) if url_of(path).is_some() => {
                Self { source: InputKind::Database(fetch(path)?.into(), label_of(path)), ..self }
            }
            _ => self,
        })
    }

    /// Puts the input's rows into the relation `name`. Inputs of one name add up.
    /// Of a folder this takes every file below it, and of a database, a workbook or a SQLite
    /// file the table of that name.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

#[derive(Default)]
pub struct GroupedInputs {
    pub relations: Vec<(String, Vec<InputPart>)>,
    pub warnings: Warnings,
    pub bit_order: Option<BitOrder>,
}

struct Sorter<'a> {
    load: &'a Load<'a>,
    named: BTreeMap<String, Vec<InputPart>>,
    /// The relations of databases, which give way to named ones.
    inherited: BTreeMap<String, Vec<InputPart>>,
    /// The databases among the inputs, in their order.
    databases: Vec<Arc<Store>>,
    sorted: GroupedInputs,
}

pub fn sort(inputs: Vec<Input>, load: &Load<'_>) -> Result<GroupedInputs, IngestError> {
    let mut sorter = Sorter {
        load,
        named: BTreeMap::new(),
        inherited: BTreeMap::new(),
        databases: Vec::new(),
        sorted: GroupedInputs::default(),
    };
    let mut finder = Finder::new(load);
    for Input { name, source } in inputs {
        let found = match source {
            InputKind::Path(path) => finder.at(&path, name)?,
            InputKind::Stream(bytes, label) => {
                finder.within(InputFile::of_stream(label, bytes, load)?, &[], name)?
            }
            InputKind::Database(store, label) => {
                sorter.database(name.as_deref(), *store, &label)?;
                continue;
            }
            InputKind::Arrow(given) => {
                let name = name.unwrap_or_default();
                let origin =
                    batches::keep(format!("the Arrow data for `{}`", excerpt(&name)), given, load)?;
                sorter
                    .named
                    .entry(name)
                    .or_default()
                    .push(PartContents::File(origin, Format::Arrow).into());
                continue;
            }
        };
        found.into_iter().try_for_each(|file| sorter.file(file))?;
    }
    sorter.sorted.warnings.extend(finder.warnings);
    Ok(sorter.finish())
}

impl Sorter<'_> {
    fn file(&mut self, found: FoundFile) -> Result<(), IngestError> {
        let format = match (formats::detect(&found.origin, self.load)?, &found.table) {
            (Detected::Tables(container), _) => return self.tables(container, found),
            (_, Some(name)) => {
                let problem =
                    format!("this is no folder or archive, so it has no `{}`", excerpt(name));
                return Err(IngestError::at(found.origin.label(), problem));
            }
            (Detected::Database, _) => {
                let label = found.origin.label();
                let store = Store::open(found.origin.image(self.load)?).at(label)?;
                return self.database(found.relation.as_deref(), store, label);
            }
            (Detected::Table(format), _) => format,
        };
        let FoundFile { origin, relation, partitions, .. } = found;
        let gives_name = relation.is_none();
        let name = relation.unwrap_or_else(|| stem(origin.file_name()).into());
        if let Some(table) = formats::vertices(&origin, format, self.load)? {
            let contents =
                PartContents::Extract { table: table.into(), file_name: origin.file_name().into() };
            let part = InputPart { partitions: partitions.clone(), gives_name, ..contents.into() };
            self.named.entry(format!("{name}_{NODES}")).or_default().push(part);
        }
        let part =
            InputPart { partitions, gives_name, ..PartContents::File(origin, format).into() };
        self.named.entry(name).or_default().push(part);
        Ok(())
    }

    fn tables(&mut self, container: Container, found: FoundFile) -> Result<(), IngestError> {
        let FoundFile { origin, relation, partitions, table: chosen } = found;
        let (label, file_name, is_graph) =
            (origin.label(), origin.file_name(), container == Container::GraphMl);
        let wanted = chosen.as_deref().or(relation.as_deref().filter(|_| !is_graph));
        let Extracts { mut tables, mut warnings } =
            container.extract(&origin, self.load, wanted)?;
        // Beside its one table, a workbook often has sheets of notes.
        let is_note = |table: &mut Extract| table.facts.kinds.len() == 1;
        if container == Container::Workbook
            && chosen.is_none()
            && relation.is_some()
            && tables.iter_mut().map(is_note).filter(|is_note| !is_note).count() == 1
            && let notes @ [_, ..] = &Vec::from_iter(tables.extract_if(.., is_note))[..]
        {
            let names = listed_names(notes.iter().map(|note| &note.name));
            warnings.push(format!("passed over the sheets of one column: {names}"));
        }
        let is_only = tables.len() == 1;
        let is_found = |name: &str| is_only && tables[0].name.to_lowercase() == name.to_lowercase();
        if tables.is_empty() {
            let why = warnings.first().map(|warning| format!(" ({warning})")).unwrap_or_default();
            return Err(IngestError::at(label, format_args!("it has no table to load{why}")));
        }
        if let Some(name) = wanted.filter(|name| !is_found(name) && (chosen.is_some() || !is_only))
        {
            let (name, first) = (excerpt(name), excerpt(&tables[0].name));
            let known = listed_names(tables.iter().map(|table| &table.name));
            let problem = format!(
                "it has no `{name}`, only {known}; choose one as in 'NAME={label}/{first}'"
            );
            return Err(IngestError::at(label, problem));
        }
        warnings.into_iter().for_each(|warning| self.sorted.warnings.add(label, warning));
        for table in tables {
            let usual = relation.as_deref().unwrap_or(stem(file_name));
            let name = match container {
                _ if relation.is_some() && is_only => usual.to_owned(),
                Container::GraphMl if table.name == NODES => format!("{usual}_{NODES}"),
                Container::GraphMl => usual.to_owned(),
                Container::Workbook if is_only && chosen.is_none() => usual.to_owned(),
                Container::Workbook | Container::Sqlite => table.name.clone(),
            };
            self.named.entry(name).or_default().push(InputPart {
                partitions: partitions.clone(),
                gives_name: relation.is_none(),
                ..PartContents::Extract { table: table.into(), file_name: file_name.into() }.into()
            });
        }
        Ok(())
    }

    fn database(
        &mut self,
        name: Option<&str>,
        store: Store,
        label: &str,
    ) -> Result<(), IngestError> {
        let store = Arc::new(store);
        self.sorted.bit_order.get_or_insert(store.dictionary().shape().bit_order);
        self.databases.push(store.clone());
        let records = store.relations().at(label)?;
        if let Some(name) = name.filter(|name| records.iter().all(|record| record.name != *name)) {
            let hint = suggest(name, records.iter().map(|record| &record.name));
            return Err(IngestError::at(
                label,
                format!("this database has no relation `{}`{hint}", excerpt(name)),
            ));
        }
        for record in
            records.into_iter().filter(|record| name.is_none_or(|name| name == record.name))
        {
            let into = if name.is_some() { &mut self.named } else { &mut self.inherited };
            let parts = into.entry(record.name.clone()).or_default();
            parts.push(
                PartContents::Stored {
                    label: label.to_owned(),
                    store: store.clone(),
                    record: record.into(),
                }
                .into(),
            );
        }
        Ok(())
    }

    fn finish(mut self) -> GroupedInputs {
        for (name, parts) in self.inherited {
            match self.named.get(&name) {
                Some(named)
                    if named
                        .iter()
                        .any(|part| matches!(part.contents, PartContents::Stored { .. })) => {}
                Some(_) => {
                    let (name, database) = (excerpt(&name), parts[0].label());
                    self.sorted.warnings.extend([format!(
                        "`{name}` replaces the relation in {database}; \
                         to add to it, also give '{name}={database}'"
                    )]);
                }
                None => drop(self.named.insert(name, parts)),
            }
        }
        let parts = self.named.values_mut().flatten().collect();
        scopes::assign(parts, &self.databases, self.load.options.earlier_rdf);
        self.sorted.relations = self.named.into_iter().collect();
        self.sorted
    }
}
