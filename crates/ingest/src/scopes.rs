//! Keeping apart the blank nodes and the relative IRIs of different inputs.
//!
//! The labels of an input get a prefix, and its relative IRIs a folder under `file:///`, wherever an earlier
//! input could have the same. No name depends on where the files lie, other than among each other.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quadrille_reader::Store;
use quadrille_value::{Type, Value};

use crate::bytes::InputFile;
use crate::part::{FILE_ROOT, InputPart, PartContents};

/// A relation that has relative IRIs declares this prefix, which no file and no query can spell.
pub const RELATIVE_MARK: &str = "@base";
/// The bytes of a file's name that are escaped in an IRI.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Gives each of the `parts` its scope. `databases` has those among the inputs, in their order. `earlier`
/// loads of the same build have added so many relations with RDF terms.
pub fn assign(mut parts: Vec<&mut InputPart>, databases: &[Arc<Store>], earlier: usize) {
    let round = if earlier == 0 { String::new() } else { format!("r{earlier}") };
    let gives_terms =
        |store: &&Arc<Store>| parts.iter().any(|part| source_of_terms(part) == Some(digest(store)));
    let with_terms: Vec<&Store> =
        databases.iter().filter(gives_terms).map(|store| &**store).collect();
    // Whether the terms so far may have labels, and IRIs under `file:///`.
    let (mut has_labels, mut has_files, mut seen) = (earlier > 0, earlier > 0, BTreeSet::new());
    for store in with_terms.into_iter().filter(|store| seen.insert(digest(store))) {
        let name = format!("d{:x}{round}", digest(store));
        let mut relations = Vec::from_iter(
            parts.iter_mut().filter(|part| source_of_terms(part) == Some(digest(store))),
        );
        let is_moved = has_files && relations.iter().any(|part| has_relative_iris(part));
        for InputPart { scope, .. } in relations.iter_mut().map(|part| &mut ***part) {
            scope.blank_prefix.extend(has_labels.then(|| format!("{name}_")));
            scope.folder.extend(is_moved.then(|| format!("{name}/")));
        }
        (has_labels, has_files) = (true, has_files || may_have_file_iris(store));
    }

    let all = databases.iter().map(|store| digest(store)).reduce(u64::wrapping_add);
    let name = all.map(|digest| format!("x{digest:x}")).unwrap_or_default() + &round;
    parts.retain(|part| matches!(part.contents, PartContents::File(_, format) if format.is_rdf()));
    let is_alone = parts.len() == 1 && name.is_empty();
    for (number, part) in (1..).zip(&mut parts) {
        part.scope.blank_prefix.extend((!is_alone).then(|| format!("f{number}{name}_")));
        part.scope.folder.extend(has_files.then(|| format!("{name}/")));
    }
    assign_paths(&mut parts);
}

fn digest(store: &Store) -> u64 {
    u128::from_le_bytes(store.id()) as u64
}

/// The digest of the database that `part` is in, if it is a relation with RDF terms.
fn source_of_terms(part: &InputPart) -> Option<u64> {
    let PartContents::Stored { store, record, .. } = &part.contents else { return None };
    record.columns.iter().any(|column| column.kind() == Type::Term).then(|| digest(store))
}

fn has_relative_iris(part: &InputPart) -> bool {
    matches!(&part.contents, PartContents::Stored { record, .. } if record.prefixes.iter().any(|(prefix, _)| prefix == RELATIVE_MARK))
}

/// Only the terms of keys are in the dictionary. Damage is reported when the database itself is read.
fn may_have_file_iris(store: &Store) -> bool {
    let rank = |end: char| {
        store
            .dictionary()
            .find(&Value::Term(format!("<{FILE_ROOT}{end}").into()))
            .map(|found| found.rank)
            .ok()
    };
    rank(' ') != rank(char::MAX)
        || store
            .relations()
            .is_ok_and(|all| all.iter().any(|record| record.carried.is_some() && record.is_rdf()))
}

/// The path of a document is that from the folder which holds them all, so that they refer to each other as
/// they do there. Streams are numbered, and each has a folder.
fn assign_paths(parts: &mut [&mut InputPart]) {
    fn document(contents: &PartContents) -> Option<&InputFile> {
        match contents {
            PartContents::File(origin, format) if format.is_rdf_document() => Some(origin),
            _ => None,
        }
    }
    let folders = parts.iter().filter_map(|part| document(&part.contents)?.folder());
    let top = folders.reduce(|top, folder| {
        top.ancestors().find(|outer| folder.starts_with(outer)).unwrap_or(Path::new(""))
    });
    let top = top.map(Path::to_owned);
    let mut streams = usize::from(top.is_some());
    for InputPart { contents, scope, .. } in parts.iter_mut().map(|part| &mut **part) {
        let Some(origin) = document(contents) else { continue };
        let folder = match origin.folder().zip(top.as_ref()) {
            Some((folder, top)) => folder.strip_prefix(top).unwrap_or(folder).to_owned(),
            None => {
                streams += 1;
                if streams == 1 { PathBuf::new() } else { format!("stream-{streams}").into() }
            }
        };
        let names = folder
            .iter()
            .map(|name| name.as_encoded_bytes())
            .chain([origin.file_name().as_bytes()]);
        scope.path =
            Vec::from_iter(names.map(|name| percent_encode(name, ESCAPED).to_string())).join("/");
    }
}
