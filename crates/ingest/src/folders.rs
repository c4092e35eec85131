//! Finding the data files in a folder or an archive.

use std::path::{Path, PathBuf};

use quadrille_format::text::{excerpt, label_of, printable};

use crate::archives::{Archive, Member, Tally, Tree, Unpacker, has_archive_name};
use crate::bytes::Origin;
use crate::error::At;
use crate::load::Load;
use crate::part::Partition;
use crate::{Format, IngestError, formats};

/// What writers put after `key=` where the value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// The names of the text files that explain an archive's data.
const NOTES: [&str; 5] = ["readme", "license", "licence", "notice", "changelog"];

/// A file to load.
pub struct Found {
    pub origin: Origin,
    /// Its relation, unless that is named after the file.
    pub relation: Option<String>,
    pub partitions: Vec<Partition>,
}

/// Something in a folder, on disk or in an archive.
enum Node {
    Path(PathBuf),
    Member(Member),
}

/// What holds for all that is in one folder.
#[derive(Clone, Default)]
struct Place {
    relation: Option<String>,
    partitions: Vec<Partition>,
    /// How many archives it lies in.
    nesting: usize,
}

pub struct Finder<'a> {
    load: &'a Load<'a>,
    tally: Tally,
    found: Vec<Found>,
    has_named_partition: bool,
    pub warnings: Vec<String>,
}

/// What a name gives a relation: its start, up to the first dot.
pub fn stem(name: &str) -> &str {
    name.split('.').find(|part| !part.is_empty()).unwrap_or_default()
}

/// Writers mark with `_` what is not data, but a partition's key may start with it too.
fn is_hidden(name: &str, is_folder: bool) -> bool {
    name.starts_with('.') || name.starts_with('_') && !(is_folder && name.contains('='))
}

/// Whether a folder of this name may be a part of a table, and not the whole.
fn is_inner(name: &str) -> bool {
    name == "data" || name.contains('=')
}

fn unescaped(text: &str) -> String {
    String::from_utf8(percent_encoding::percent_decode_str(text).collect())
        .unwrap_or_else(|_| text.to_owned())
}

impl Node {
    fn is_folder(&self) -> bool {
        match self {
            Self::Path(path) => path.symlink_metadata().is_ok_and(|own| own.is_dir()),
            Self::Member(member) => matches!(member, Member::Folder(_)),
        }
    }

    fn is_file(&self) -> bool {
        match self {
            Self::Path(path) => path.is_file(),
            Self::Member(member) => matches!(member, Member::File(_) | Member::Unwanted),
        }
    }

    /// The names in it, if it is a folder that can be read.
    fn names(&self) -> Vec<String> {
        match self {
            Self::Path(path) => entries_at(path).into_iter().flatten().map(|own| own.0).collect(),
            Self::Member(Member::Folder(tree)) => tree.keys().cloned().collect(),
            Self::Member(_) => Vec::new(),
        }
    }
}

fn entries_at(folder: &Path) -> std::io::Result<Vec<(String, Node)>> {
    let mut entries = folder.read_dir()?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let named = |own: std::fs::DirEntry| {
        (own.file_name().to_string_lossy().into_owned(), Node::Path(own.path()))
    };
    Ok(entries.into_iter().map(named).collect())
}

fn entries_of(tree: Tree) -> Vec<(String, Node)> {
    tree.into_iter().map(|(name, member)| (name, Node::Member(member))).collect()
}

/// Refuses the folder of a table format, in which only a log says which files hold the table.
fn check_plain(label: &str, entries: &[(String, Node)]) -> Result<(), IngestError> {
    let format = entries.iter().find_map(|(name, node)| match name.as_str() {
        "_delta_log" => Some("a Delta Lake"),
        ".hoodie" => Some("a Hudi"),
        "metadata" if node.names().iter().any(|own| own.contains(".metadata.json")) => {
            Some("an Iceberg")
        }
        _ => None,
    });
    let Some(format) = format else { return Ok(()) };
    Err(IngestError::at(
        label,
        format_args!(
            "this is {format} table, whose files also hold deleted rows; \
         export it as plain Parquet, or pass it from Python as an Arrow stream"
        ),
    ))
}

impl<'a> Finder<'a> {
    pub fn new(load: &'a Load<'a>) -> Self {
        Self {
            load,
            tally: Tally::default(),
            found: Vec::new(),
            has_named_partition: false,
            warnings: Vec::new(),
        }
    }

    /// The files that `path` stands for. It may lead into an archive.
    pub fn at(&mut self, path: &Path, relation: Option<String>) -> Result<Vec<Found>, IngestError> {
        let mut names = path.iter().rev().skip(usize::from(!path.is_dir()));
        if let Some(own) = names.next().and_then(|own| self.partition(own.to_str()?))
            && !std::mem::replace(&mut self.has_named_partition, true)
        {
            let key = excerpt(&own.key);
            self.warnings.push(format!(
                "{}: it gives no column `{key}`; for that, load the folder that has its partitions",
                label_of(path)
            ));
        }
        if !path.is_dir() {
            let file = path
                .ancestors()
                .find(|own| own.exists())
                .filter(|own| !own.is_dir())
                .unwrap_or(path);
            let inner = path.strip_prefix(file).into_iter().flatten();
            let inner: Vec<_> = inner.map(|own| own.to_string_lossy().into_owned()).collect();
            return self.within(Origin::of_path(file, self.load)?, &inner, relation);
        }
        let (label, whole) = (label_of(path), path.canonicalize().at(label_of(path))?);
        let name_of =
            |own: &Path| own.file_name().unwrap_or_default().to_string_lossy().into_owned();
        // A partition of such a table holds deleted rows too.
        for outer in
            whole.ancestors().take_while(|own| is_inner(&name_of(own))).filter_map(Path::parent)
        {
            check_plain(&label_of(outer), &entries_at(outer).unwrap_or_default())?;
        }
        let (place, warned) = (Place { relation, ..Place::default() }, self.warnings.len());
        self.folder((&label, &name_of(&whole)), entries_at(path).at(&label)?, &place)?;
        self.finish(&label, warned)
    }

    /// The files that `origin` stands for, or that are at the path `inner` in it.
    pub fn within(
        &mut self,
        origin: Origin,
        inner: &[String],
        relation: Option<String>,
    ) -> Result<Vec<Found>, IngestError> {
        let (label, warned) = (origin.label().to_owned(), self.warnings.len());
        self.file(origin, inner, &Place { relation, ..Place::default() })?;
        self.finish(&label, warned)
    }

    fn finish(&mut self, label: &str, warned: usize) -> Result<Vec<Found>, IngestError> {
        if self.found.is_empty() {
            let why = self.warnings.get(warned).map(|own| format!(" ({own})")).unwrap_or_default();
            return Err(IngestError::at(label, format_args!("this folder has no data files{why}")));
        }
        Ok(std::mem::take(&mut self.found))
    }

    fn file(&mut self, origin: Origin, inner: &[String], place: &Place) -> Result<(), IngestError> {
        let Some(archive) = Archive::of(&origin)? else {
            if let Some(name) = inner.first() {
                return Err(IngestError::at(
                    origin.label(),
                    format_args!("this is no folder or archive, so it has no `{}`", excerpt(name)),
                ));
            }
            let Place { relation, partitions, .. } = place.clone();
            self.found.push(Found { origin, relation, partitions });
            return Ok(());
        };
        let is_wanted = |path: &[String]| {
            let Some((name, folders)) = path.strip_prefix(inner).and_then(<[_]>::split_last) else {
                return inner.starts_with(path);
            };
            !folders.iter().any(|own| is_hidden(own, true))
                && !is_hidden(name, false)
                && (formats::by_name(name).is_some() || has_archive_name(name))
        };
        let (load, nesting, tally) = (self.load, place.nesting, &mut self.tally);
        let tree = Unpacker { origin: &origin, load, nesting, tally, is_wanted: &is_wanted }
            .unpack(archive)?;
        let place = &Place { nesting: nesting + 1, ..place.clone() };
        let (mut label, mut name) = (origin.label().to_owned(), origin.file_name());
        let mut entries = entries_of(tree);
        for (depth, step) in inner.iter().enumerate() {
            if inner[depth..].iter().all(|own| is_inner(own)) {
                check_plain(&label, &entries)?;
            }
            (label, name) = (format!("{label}/{}", printable(step)), step);
            entries = match entries.into_iter().find(|own| own.0 == *step).map(|own| own.1) {
                Some(Node::Member(Member::Folder(below))) => entries_of(below),
                Some(Node::Member(Member::File(file))) => {
                    return self.file(*file, &inner[depth + 1..], place);
                }
                _ => return Err(IngestError::at(label, "the archive has no such file")),
            };
        }
        self.folder((&label, name), entries, place)
    }

    fn folder(
        &mut self,
        (label, own_name): (&str, &str),
        entries: Vec<(String, Node)>,
        place: &Place,
    ) -> Result<(), IngestError> {
        check_plain(label, &entries)?;
        let (mut files, mut others) = (Vec::new(), Vec::new());
        for (name, node) in entries {
            let is_data = node.is_file() && formats::by_name(&name).is_some();
            match is_hidden(&name, node.is_folder()) {
                true if is_data && name.starts_with('_') => {
                    self.pass_over(label, &name, "its name starts with _")
                }
                true => {}
                false
                    if place.nesting > 0
                        && NOTES
                            .iter()
                            .any(|own| name.eq_ignore_ascii_case(&format!("{own}.txt"))) =>
                {
                    self.pass_over(label, &name, "it is a note");
                }
                false if is_data => files.push((name, node)),
                false => others.push((name, node)),
            }
        }
        // Without a name, only a folder that has no data files of its own is looked into further.
        let goes_on = place.relation.is_some() || files.is_empty();
        let folders = others.iter().filter(|own| own.1.is_folder()).count();
        let is_wrapper = place.nesting > 0 && folders == 1;
        // An archive beside the data is more likely a copy of that.
        let opens_archives = files.is_empty() && folders == 0;
        for (name, node) in files {
            let origin = self.origin(node)?;
            if self.is_unknown_and_empty(&origin, place) {
                self.warnings.push(format!("{label}: passed over {}, as it is empty; give its columns with --types to load it", printable(&name)));
            } else {
                self.file(origin, &[], place)?;
            }
        }
        for (name, node) in others {
            let partition = self.partition(&name);
            if node.is_folder()
                && goes_on
                && (place.relation.is_some() || partition.is_some() || is_wrapper)
            {
                let mut place = place.clone();
                if let Some(partition) = partition {
                    place.relation.get_or_insert_with(|| stem(own_name).to_owned());
                    place.partitions.push(partition);
                }
                let label = format!("{}/{}", label.trim_end_matches('/'), printable(&name));
                let entries = match node {
                    Node::Path(path) => entries_at(&path).at(&label)?,
                    Node::Member(Member::Folder(tree)) => entries_of(tree),
                    Node::Member(_) => Vec::new(),
                };
                self.folder((&label, &name), entries, &place)?;
            } else if node.is_folder() {
                self.pass_over(label, &name, "it is a folder");
            } else if !node.is_file() {
                self.warnings.push(format!(
                    "{label}: passed over {}, as it is a link or a device",
                    printable(&name)
                ));
            } else if !has_archive_name(&name) {
                self.pass_over(label, &name, "its name is not that of a data file");
            } else if opens_archives {
                self.file(self.origin(node)?, &[], place)?;
            } else {
                self.pass_over(label, &name, "it is an archive");
            }
        }
        Ok(())
    }

    fn origin(&self, file: Node) -> Result<Origin, IngestError> {
        match file {
            Node::Path(path) => Origin::of_path(&path, self.load),
            Node::Member(Member::File(origin)) => Ok(*origin),
            Node::Member(_) => unreachable!("an archive keeps every file that a folder would read"),
        }
    }

    /// Whether it is a file of no facts, as an analysis has many of, whose columns no option gives.
    fn is_unknown_and_empty(&self, origin: &Origin, place: &Place) -> bool {
        let (name, options) = (origin.file_name(), self.load.options);
        origin.size() == Some(0)
            && place.relation.is_none()
            && formats::by_name(name) == Some(Format::Facts)
            && !options.types.contains_key(stem(name))
            && !options.columns.contains_key(stem(name))
    }

    fn partition(&self, folder: &str) -> Option<Partition> {
        let options = self.load.options;
        let (key, value) =
            folder.split_once('=').filter(|(key, _)| !key.is_empty() && !options.no_partitions)?;
        let is_null = |own: &String| {
            ["", NULL_PARTITION].contains(&own.as_str()) || options.nulls.contains(own)
        };
        Some(Partition {
            key: unescaped(key),
            value: Some(unescaped(value)).filter(|own| !is_null(own)),
        })
    }

    fn pass_over(&mut self, label: &str, name: &str, why: &str) {
        self.warnings.push(format!(
            "{label}: passed over {}, as {why}; name it to load it",
            printable(name)
        ));
    }
}
