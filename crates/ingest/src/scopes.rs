//! Keeping apart the blank nodes and the relative IRIs of different inputs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quadrille_format::Type;
use quadrille_reader::Store;

use crate::bytes::Origin;
use crate::part::{Contents, Part};

/// The bytes of a file's name that are escaped in an IRI.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Gives each of the `parts` its scope. `databases` has those among the inputs, in their order.
pub fn assign(mut parts: Vec<&mut Part>, databases: &[Arc<Store>]) {
    let gives_terms =
        |own: &&Arc<Store>| parts.iter().any(|part| source_of_terms(part) == Some(digest(own)));
    let with_terms: Vec<_> = databases.iter().filter(gives_terms).cloned().collect();
    assign_prefixes(&mut parts, databases, with_terms.first().map(|own| digest(own)));
    assign_bases(&mut parts, &with_terms);
}

fn digest(store: &Store) -> u64 {
    u128::from_le_bytes(store.id()) as u64
}

/// The digest of the database that `part` is in, if it is a relation with RDF terms.
fn source_of_terms(part: &Part) -> Option<u64> {
    let Contents::Stored { store, record, .. } = &part.contents else { return None };
    record.columns.iter().any(|own| own.kind() == Type::Term).then(|| digest(store))
}

/// A lone RDF file keeps its labels, and so does the `first` database that has any terms.
fn assign_prefixes(parts: &mut [&mut Part], databases: &[Arc<Store>], first: Option<u64>) {
    let is_rdf =
        |part: &Part| matches!(part.contents, Contents::File(_, format) if format.is_rdf());
    for part in parts.iter_mut() {
        if let Some(own) = source_of_terms(part).filter(|&own| Some(own) != first) {
            part.scope.blank_prefix = format!("d{own:x}_");
        }
    }
    if parts.iter().filter(|own| is_rdf(own)).count() > 1 || !databases.is_empty() {
        let all = databases.iter().map(|own| digest(own)).reduce(u64::wrapping_add);
        let all = all.map(|own| format!("x{own:x}")).unwrap_or_default();
        for (number, part) in (1..).zip(parts.iter_mut().filter(|own| is_rdf(own))) {
            part.scope.blank_prefix = format!("f{number}{all}_");
        }
    }
}

/// A base has only the file's name, unless two files have one name. It then has the path from the
/// folder that holds them all, so that no more of this machine's paths is stored than must be.
fn assign_bases(parts: &mut [&mut Part], databases: &[Arc<Store>]) {
    fn document(contents: &Contents) -> Option<&Origin> {
        match contents {
            Contents::File(origin, format) if format.is_rdf_document() => Some(origin),
            _ => None,
        }
    }
    let files = || {
        parts
            .iter()
            .filter_map(|own| document(&own.contents))
            .filter_map(|own| Some((own.file_name(), own.folder()?)))
    };
    let mut folders = BTreeMap::new();
    let is_clash = files().any(|(name, folder)| *folders.entry(name).or_insert(folder) != folder);
    let top = files().map(|own| own.1).reduce(|all, own| {
        all.ancestors().find(|outer| own.starts_with(outer)).unwrap_or(Path::new(""))
    });
    let top = top.filter(|_| is_clash).map(Path::to_owned);
    let mut uses: BTreeMap<String, usize> =
        folders.keys().map(|&name| (name.to_owned(), 1)).collect();
    for Part { contents, scope, .. } in parts.iter_mut().map(|own| &mut **own) {
        let Some(origin) = document(contents) else { continue };
        let folder = match (origin.folder(), &top) {
            (Some(folder), Some(top)) => folder.strip_prefix(top).unwrap_or(folder).to_owned(),
            (Some(_), None) => PathBuf::new(),
            (None, _) => match *uses
                .entry(origin.file_name().to_owned())
                .and_modify(|own| *own += 1)
                .or_insert(1)
            {
                1 => PathBuf::new(),
                number => format!("stream-{number}").into(),
            },
        };
        let names =
            folder.iter().map(|own| own.as_encoded_bytes()).chain([origin.file_name().as_bytes()]);
        scope.databases = databases.to_vec();
        scope.base = names.fold("file://".into(), |base, name| {
            format!("{base}/{}", percent_encode(name, ESCAPED))
        });
    }
}
