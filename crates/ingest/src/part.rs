//! What a relation is read from.

use std::sync::Arc;

use quadrille_format::catalog::RelationEntry;
use quadrille_reader::Store;

use crate::bytes::InputFile;
use crate::formats::Extract;
use crate::options::Format;

/// One source of a relation's rows.
pub struct InputPart {
    pub contents: PartContents,
    /// The folders named `key=value` that it lies in.
    pub partitions: Vec<PartitionColumn>,
    /// Whether its relation is only named after it.
    pub gives_name: bool,
    pub scope: TermScope,
}

pub enum PartContents {
    File(InputFile, Format),
    Extract { table: Box<Extract>, file_name: String },
    Stored { label: String, store: Arc<Store>, record: Box<RelationEntry> },
}

/// A column that has one value in all the files of a folder.
#[derive(Clone)]
pub struct PartitionColumn {
    pub key: String,
    pub value: Option<String>,
}

/// What every relative IRI is stored under.
pub const FILE_ROOT: &str = "file:///";

/// What keeps a part's RDF terms apart from those of other inputs.
#[derive(Default)]
pub struct TermScope {
    pub blank_prefix: String,
    /// The folder under [`FILE_ROOT`] that its relative IRIs are put in, with its slash, if any.
    pub folder: String,
    /// The path of a document in that.
    pub path: String,
}

impl TermScope {
    /// What a `term` of a database becomes, unless it stays as it is.
    pub fn rename(&self, term: &str) -> Option<String> {
        match term.strip_prefix("_:") {
            Some(_) if self.blank_prefix.is_empty() => None,
            Some(label) => Some(["_:", &self.blank_prefix, label].concat()),
            None => Some(["<", &self.move_iri(term.strip_prefix('<')?)?].concat()),
        }
    }

    /// The same for an `iri` without its brackets.
    pub fn move_iri(&self, iri: &str) -> Option<String> {
        let path = iri.strip_prefix(FILE_ROOT).filter(|_| !self.folder.is_empty())?;
        Some([FILE_ROOT, &self.folder, path].concat())
    }
}

impl From<PartContents> for InputPart {
    fn from(contents: PartContents) -> Self {
        Self { contents, partitions: Vec::new(), gives_name: false, scope: TermScope::default() }
    }
}

impl InputPart {
    /// The bytes to read, if that is known.
    pub fn size(&self) -> Option<u64> {
        match &self.contents {
            PartContents::File(origin, _) => origin.size(),
            PartContents::Extract { table, .. } => Some(table.size()),
            PartContents::Stored { record, .. } => Some(record.size()),
        }
    }

    /// Whether its rows are a set, in which a repeat says nothing. `None` for a stored relation that
    /// could be either.
    pub fn is_set(&self) -> Option<bool> {
        match &self.contents {
            PartContents::File(_, format) => Some(format.is_rdf() || *format == Format::Facts),
            PartContents::Extract { .. } => Some(false),
            PartContents::Stored { record, .. } if record.has_repeats() => Some(false),
            PartContents::Stored { record, .. } => record.is_rdf().then_some(true),
        }
    }

    pub fn label(&self) -> &str {
        match &self.contents {
            PartContents::File(origin, _) => origin.label(),
            PartContents::Extract { table, .. } => &table.label,
            PartContents::Stored { label, .. } => label,
        }
    }

    /// The name of the file, if its relation is only named after that.
    pub fn naming_file(&self) -> Option<&str> {
        match &self.contents {
            PartContents::File(origin, _) if self.gives_name => Some(origin.file_name()),
            PartContents::Extract { file_name, .. } if self.gives_name => Some(file_name),
            _ => None,
        }
    }
}
