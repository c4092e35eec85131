//! From what the caller named to the parts of each relation.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatchReader;
use quadrille_format::BitOrder;
use quadrille_format::text::{excerpt, label_of, printable, suggest};
use quadrille_reader::{Image, Store};

use crate::bytes::Origin;
use crate::error::At;
use crate::formats::{self, arrow};
use crate::load::Load;
use crate::part::Part;
use crate::{Format, IngestError};

/// Something to load.
pub struct Input {
    name: Option<String>,
    source: Source,
}

enum Source {
    Path(PathBuf),
    Stream(Box<dyn Read + Send>, String),
    Arrow(Box<dyn RecordBatchReader + Send>),
}

impl Input {
    /// A file, a folder of files, or a database.
    ///
    /// A file becomes the relation named after it, up to the first dot. A database gives all its
    /// relations, but for those that other inputs name.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self { name: None, source: Source::Path(path.into()) }
    }

    /// The bytes of a file in any format, such as standard input.
    /// `label` stands for the file's name.
    pub fn stream(label: impl Into<String>, bytes: impl Read + Send + 'static) -> Self {
        Self { name: None, source: Source::Stream(Box::new(bytes), label.into()) }
    }

    /// Arrow record batches, as the relation `name`.
    pub fn arrow(
        name: impl Into<String>,
        batches: impl RecordBatchReader + Send + 'static,
    ) -> Self {
        Self { name: Some(name.into()), source: Source::Arrow(Box::new(batches)) }
    }

    /// Puts the input's rows into the relation `name`. Inputs of one name add up.
    /// Of a folder this takes every file below it, and of a database the relation of that name.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

#[derive(Default)]
pub struct Sorted {
    pub relations: Vec<(String, Vec<Part>)>,
    pub warnings: Vec<String>,
    pub bit_order: Option<BitOrder>,
}

struct Sorter<'a> {
    load: &'a Load<'a>,
    named: BTreeMap<String, Vec<Part>>,
    /// The relations of databases, which give way to named ones.
    carried: BTreeMap<String, Vec<Part>>,
    /// A digest of the databases among the inputs.
    databases: Option<u64>,
    sorted: Sorted,
}

pub fn sort(inputs: Vec<Input>, load: &Load<'_>) -> Result<Sorted, IngestError> {
    let mut sorter = Sorter {
        load,
        named: BTreeMap::new(),
        carried: BTreeMap::new(),
        databases: None,
        sorted: Sorted::default(),
    };
    for Input { name, source } in inputs {
        match source {
            Source::Path(path) if path.is_dir() => sorter.folder(name.as_deref(), &path)?,
            Source::Path(path) => sorter.file(name.as_deref(), Origin::of_path(&path, load)?)?,
            Source::Stream(bytes, label) => {
                sorter.file(name.as_deref(), Origin::of_stream(label, bytes, load)?)?;
            }
            Source::Arrow(batches) => {
                let name = name.unwrap_or_default();
                let origin = arrow::spool(
                    format!("the Arrow data for `{}`", excerpt(&name)),
                    batches,
                    load,
                )?;
                sorter.named.entry(name).or_default().push(Part::File {
                    origin,
                    format: Format::Arrow,
                    blank_prefix: String::new(),
                });
            }
        }
    }
    sorter.finish()
}

impl Sorter<'_> {
    fn folder(&mut self, name: Option<&str>, folder: &Path) -> Result<(), IngestError> {
        let (mut pending, mut files) = (vec![folder.to_owned()], Vec::new());
        while let Some(next) = pending.pop() {
            let label = label_of(&next);
            let mut entries =
                next.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>).at(&label)?;
            entries.sort_by_key(std::fs::DirEntry::file_name);
            for entry in entries {
                let file_name = entry.file_name().to_string_lossy().into_owned();
                let path = entry.path();
                let is_folder = entry.file_type().at(&label)?.is_dir();
                if file_name.starts_with('.') {
                    continue;
                } else if is_folder && name.is_some() {
                    pending.push(path);
                } else if path.is_file() && formats::by_name(&file_name).is_some() {
                    files.push(path);
                } else {
                    let why = if is_folder {
                        "it is a folder"
                    } else {
                        "its name is not that of a data file"
                    };
                    self.sorted.warnings.push(format!(
                        "{label}: passed over {}, as {why}; name it to load it",
                        printable(&file_name)
                    ));
                }
            }
        }
        if files.is_empty() {
            return Err(IngestError::at(label_of(folder), "this folder has no data files"));
        }
        files.iter().try_for_each(|path| self.file(name, Origin::of_path(path, self.load)?))
    }

    fn file(&mut self, name: Option<&str>, origin: Origin) -> Result<(), IngestError> {
        let Some(format) = formats::detect(&origin, self.load)? else {
            return self.database(name, &origin);
        };
        let stem = origin.file_name().split('.').find(|part| !part.is_empty()).unwrap_or_default();
        let parts = self.named.entry(name.unwrap_or(stem).to_owned()).or_default();
        parts.push(Part::File { origin, format, blank_prefix: String::new() });
        Ok(())
    }

    fn database(&mut self, name: Option<&str>, origin: &Origin) -> Result<(), IngestError> {
        let label = origin.label();
        let store =
            Arc::new(Store::open(Image::map(&origin.seekable(self.load)?).at(label)?).at(label)?);
        self.sorted.bit_order.get_or_insert(store.dictionary().shape().bit_order);
        self.databases =
            Some(self.databases.unwrap_or(0).wrapping_add(u128::from_le_bytes(store.id()) as u64));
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
            let into = if name.is_some() { &mut self.named } else { &mut self.carried };
            into.entry(record.name.clone()).or_default().push(Part::Stored {
                label: label.to_owned(),
                store: store.clone(),
                record,
            });
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Sorted, IngestError> {
        for (name, parts) in self.carried {
            match self.named.get(&name) {
                Some(named) if named.iter().any(|part| matches!(part, Part::Stored { .. })) => {}
                Some(_) => {
                    let (name, database) = (excerpt(&name), parts[0].label());
                    self.sorted.warnings.push(format!(
                        "`{name}` replaces the relation in {database}; \
                         to add to it, also give '{name}={database}'"
                    ));
                }
                None => drop(self.named.insert(name, parts)),
            }
        }
        let options = self.load.options;
        let mut mentioned =
            options.types.keys().chain(options.columns.keys()).chain(options.layouts.keys());
        if let Some(unknown) = mentioned.find(|name| !self.named.contains_key(*name)) {
            let name = excerpt(unknown);
            let hint = suggest(unknown, self.named.keys());
            return Err(IngestError::Input(format!(
                "an option names the relation `{name}`, which is not being loaded{hint}"
            )));
        }

        // A lone RDF file keeps its labels.
        let prefixes = self.named.values_mut().flatten().filter_map(|part| match part {
            Part::File {
                format: Format::NTriples | Format::NQuads | Format::Turtle,
                blank_prefix,
                ..
            } => Some(blank_prefix),
            _ => None,
        });
        let prefixes: Vec<&mut String> = prefixes.collect();
        if prefixes.len() > 1 || self.databases.is_some() {
            let base = self.databases.map(|digest| format!("x{digest:x}")).unwrap_or_default();
            (1..).zip(prefixes).for_each(|(number, prefix)| *prefix = format!("f{number}{base}_"));
        }
        self.sorted.relations = self.named.into_iter().collect();
        Ok(self.sorted)
    }
}
