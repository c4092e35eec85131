//! From what the caller named to the parts of each relation.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatchReader;
use quadrille_format::BitOrder;
use quadrille_format::text::{excerpt, suggest};
use quadrille_reader::Store;

use crate::bytes::Origin;
use crate::error::At;
use crate::folders::{Finder, Found, stem};
use crate::formats::{self, batches};
use crate::load::Load;
use crate::part::{Contents, Part};
use crate::{Format, IngestError, scopes};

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
    /// A file, a folder of files, or a database. A zip or tar archive is a folder, and a path may
    /// lead into one.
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
    inherited: BTreeMap<String, Vec<Part>>,
    /// The databases among the inputs, in their order.
    databases: Vec<Arc<Store>>,
    sorted: Sorted,
}

pub fn sort(inputs: Vec<Input>, load: &Load<'_>) -> Result<Sorted, IngestError> {
    let mut sorter = Sorter {
        load,
        named: BTreeMap::new(),
        inherited: BTreeMap::new(),
        databases: Vec::new(),
        sorted: Sorted::default(),
    };
    let mut finder = Finder::new(load);
    for Input { name, source } in inputs {
        let found = match source {
            Source::Path(path) => finder.at(&path, name)?,
            Source::Stream(bytes, label) => {
                finder.within(Origin::of_stream(label, bytes, load)?, &[], name)?
            }
            Source::Arrow(given) => {
                let name = name.unwrap_or_default();
                let origin =
                    batches::keep(format!("the Arrow data for `{}`", excerpt(&name)), given, load)?;
                sorter
                    .named
                    .entry(name)
                    .or_default()
                    .push(Contents::File(origin, Format::Arrow).into());
                continue;
            }
        };
        found.into_iter().try_for_each(|own| sorter.file(own))?;
    }
    sorter.sorted.warnings = finder.warnings;
    Ok(sorter.finish())
}

impl Sorter<'_> {
    fn file(&mut self, Found { origin, relation, partitions }: Found) -> Result<(), IngestError> {
        let Some(format) = formats::detect(&origin, self.load)? else {
            return self.database(relation.as_deref(), &origin);
        };
        let gives_name = relation.is_none();
        let parts = self.named.entry(relation.unwrap_or_else(|| stem(origin.file_name()).into()));
        parts.or_default().push(Part {
            partitions,
            gives_name,
            ..Contents::File(origin, format).into()
        });
        Ok(())
    }

    fn database(&mut self, name: Option<&str>, origin: &Origin) -> Result<(), IngestError> {
        let label = origin.label();
        let store = Arc::new(Store::open(origin.image(self.load)?).at(label)?);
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
                Contents::Stored { label: label.to_owned(), store: store.clone(), record }.into(),
            );
        }
        Ok(())
    }

    fn finish(mut self) -> Sorted {
        for (name, parts) in self.inherited {
            match self.named.get(&name) {
                Some(named)
                    if named
                        .iter()
                        .any(|part| matches!(part.contents, Contents::Stored { .. })) => {}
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
        scopes::assign(self.named.values_mut().flatten().collect(), &self.databases);
        self.sorted.relations = self.named.into_iter().collect();
        self.sorted
    }
}
