//! Finding the data files in a folder or an archive.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use quadrille_value::text::{excerpt, label_of, printable};

use crate::archives::{
    Archive, ArchiveFolder, ArchiveMember, ArchiveUnpacker, ArchiveUsage, has_archive_name,
};
use crate::bytes::InputFile;
use crate::error::At;
use crate::load::Load;
use crate::part::PartitionColumn;
use crate::warnings::listed;
use crate::{Format, IngestError, formats};

/// What writers put after `key=` where the value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// The names of the text files that explain an archive's data.
const NOTES: [&str; 5] = ["readme", "license", "licence", "notice", "changelog"];

const COPY: &str = "likely a copy of a file beside it";

/// A file to load.
pub struct FoundFile {
    pub origin: InputFile,
    /// Its relation, unless that is named after the file.
    pub relation: Option<String>,
    pub partitions: Vec<PartitionColumn>,
    /// The rest of a path that leads into it, to a sheet or a table.
    pub table: Option<String>,
}

/// Something in a folder, on disk or in an archive.
enum FolderEntry {
    Path(PathBuf),
    Member(ArchiveMember),
}

/// What holds for all that is in one folder.
#[derive(Clone, Default)]
struct FolderContext {
    relation: Option<String>,
    partitions: Vec<PartitionColumn>,
    /// How many archives it lies in.
    nesting: usize,
}

pub struct Finder<'a> {
    load: &'a Load<'a>,
    tally: ArchiveUsage,
    found: Vec<FoundFile>,
    has_named_partition: bool,
    pub warnings: Vec<String>,
}

/// What a name gives a relation: its start, up to the first dot.
pub fn stem(name: &str) -> &str {
    name.split('.').find(|part| !part.is_empty()).unwrap_or_default()
}

/// A name without the endings that say how the file is stored: `a.1` for `a.1.csv.zip`.
fn without_endings(mut name: &str) -> &str {
    while (is_data_name(name) || has_archive_name(name))
        && let Some((start, _)) = name.rsplit_once('.')
    {
        name = start;
    }
    name
}

/// Writers mark with `_` what is not data, but a partition's key may start with it too. Excel marks
/// with `~$` that a workbook is open.
fn is_hidden(name: &str, is_folder: bool) -> bool {
    name.starts_with('.')
        || name.starts_with("~$")
        || name.starts_with('_') && !(is_folder && name.contains('='))
}

fn is_data_name(name: &str) -> bool {
    formats::by_name(name).is_some() || formats::is_container_name(name)
}

/// Whether a folder of this name may be a part of a table, and not the whole.
fn is_inner(name: &str) -> bool {
    name == "data" || name.contains('=')
}

fn unescaped(text: &str) -> String {
    String::from_utf8(percent_encoding::percent_decode_str(text).collect())
        .unwrap_or_else(|_| text.to_owned())
}

impl FolderEntry {
    fn is_folder(&self) -> bool {
        match self {
            Self::Path(path) => path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir()),
            Self::Member(member) => matches!(member, ArchiveMember::Folder(_)),
        }
    }

    fn is_file(&self) -> bool {
        match self {
            Self::Path(path) => path.is_file(),
            Self::Member(member) => {
                matches!(member, ArchiveMember::File(_) | ArchiveMember::Unwanted)
            }
        }
    }

    /// The names in it, if it is a folder that can be read.
    fn names(&self) -> Vec<String> {
        match self {
            Self::Path(path) => {
                entries_at(path).into_iter().flatten().map(|entry| entry.0).collect()
            }
            Self::Member(ArchiveMember::Folder(tree)) => tree.keys().cloned().collect(),
            Self::Member(_) => Vec::new(),
        }
    }
}

fn entries_at(folder: &Path) -> std::io::Result<Vec<(String, FolderEntry)>> {
    let mut entries = folder.read_dir()?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let named = |entry: std::fs::DirEntry| {
        (entry.file_name().to_string_lossy().into_owned(), FolderEntry::Path(entry.path()))
    };
    Ok(entries.into_iter().map(named).collect())
}

fn entries_of(tree: ArchiveFolder) -> Vec<(String, FolderEntry)> {
    tree.into_iter().map(|(name, member)| (name, FolderEntry::Member(member))).collect()
}

/// Refuses a SQLite file whose write-ahead log is among the `entries` beside it in an archive. SQLite
/// reads a log only from a disk, and the file alone lacks the latest changes.
fn check_no_log(
    label: &str,
    name: &str,
    entries: &[(String, FolderEntry)],
) -> Result<(), IngestError> {
    // The entries are in the order of their names.
    let log = format!("{name}-wal");
    if entries.binary_search_by(|entry| entry.0.cmp(&log)).is_err() {
        return Ok(());
    }
    let problem = format!(
        "{} may hold changes that {} lacks; unpack the archive, and load that file",
        excerpt(&log),
        excerpt(name)
    );
    Err(IngestError::at(label, problem))
}

/// Refuses the folder of a table format, in which only a log says which files hold the table.
fn check_plain(label: &str, entries: &[(String, FolderEntry)]) -> Result<(), IngestError> {
    let format = entries.iter().find_map(|(name, node)| match name.as_str() {
        "_delta_log" => Some("a Delta Lake"),
        ".hoodie" => Some("a Hudi"),
        "metadata" if node.names().iter().any(|name| name.contains(".metadata.json")) => {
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
            tally: ArchiveUsage::default(),
            found: Vec::new(),
            has_named_partition: false,
            warnings: Vec::new(),
        }
    }

    /// The files that `path` stands for. It may lead into an archive.
    pub fn at(
        &mut self,
        path: &Path,
        relation: Option<String>,
    ) -> Result<Vec<FoundFile>, IngestError> {
        let mut names = path.iter().rev().skip(usize::from(!path.is_dir()));
        if let Some(partition) = names.next().and_then(|name| self.partition(name.to_str()?))
            && !std::mem::replace(&mut self.has_named_partition, true)
        {
            let key = excerpt(&partition.key);
            self.warnings.push(format!(
                "{}: it gives no column `{key}`; for that, load the folder that has its partitions",
                label_of(path)
            ));
        }
        if !path.is_dir() {
            let file = path
                .ancestors()
                .find(|path| path.exists())
                .filter(|path| !path.is_dir())
                .unwrap_or(path);
            let inner = path.strip_prefix(file).into_iter().flatten();
            let inner: Vec<_> = inner.map(|name| name.to_string_lossy().into_owned()).collect();
            return self.within(InputFile::of_path(file, self.load)?, &inner, relation);
        }
        let (label, whole) = (label_of(path), path.canonicalize().at(label_of(path))?);
        let name_of =
            |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        // A partition of such a table holds deleted rows too.
        for outer in
            whole.ancestors().take_while(|path| is_inner(&name_of(path))).filter_map(Path::parent)
        {
            check_plain(&label_of(outer), &entries_at(outer).unwrap_or_default())?;
        }
        let (place, warned) =
            (FolderContext { relation, ..FolderContext::default() }, self.warnings.len());
        self.folder(&label, &name_of(&whole), entries_at(path).at(&label)?, &place)?;
        self.finish(&label, warned)
    }

    /// The files that `origin` stands for, or that are at the path `inner` in it.
    pub fn within(
        &mut self,
        origin: InputFile,
        inner: &[String],
        relation: Option<String>,
    ) -> Result<Vec<FoundFile>, IngestError> {
        let (label, warned) = (origin.label().to_owned(), self.warnings.len());
        self.file(origin, inner, &FolderContext { relation, ..FolderContext::default() })?;
        self.finish(&label, warned)
    }

    fn finish(&mut self, label: &str, warned: usize) -> Result<Vec<FoundFile>, IngestError> {
        if self.found.is_empty() {
            let why = self
                .warnings
                .get(warned)
                .map(|warning| format!(" ({warning})"))
                .unwrap_or_default();
            return Err(IngestError::at(label, format_args!("this folder has no data files{why}")));
        }
        Ok(std::mem::take(&mut self.found))
    }

    fn file(
        &mut self,
        origin: InputFile,
        inner: &[String],
        place: &FolderContext,
    ) -> Result<(), IngestError> {
        let is_wanted = |path: &[String]| {
            let Some((name, folders)) = path.strip_prefix(inner).and_then(<[_]>::split_last) else {
                return inner.starts_with(path);
            };
            !folders.iter().any(|name| is_hidden(name, true))
                && !is_hidden(name, false)
                && (is_data_name(name) || has_archive_name(name))
        };
        let (load, nesting, tally) = (self.load, place.nesting, &mut self.tally);
        let unpacker =
            ArchiveUnpacker { origin: &origin, load, nesting, tally, is_wanted: &is_wanted };
        let tree = match Archive::of(&origin, load)? {
            Some(archive @ (Archive::Zip | Archive::Tar)) => unpacker.unpack(archive)?,
            document => {
                document.map(|document| unpacker.unpack(document)).transpose()?;
                let FolderContext { relation, partitions, .. } = place.clone();
                let table = (!inner.is_empty()).then(|| inner.join("/"));
                self.found.push(FoundFile { origin, relation, partitions, table });
                return Ok(());
            }
        };
        let place = &FolderContext { nesting: nesting + 1, ..place.clone() };
        let (mut label, mut name) = (origin.label().to_owned(), origin.file_name());
        let mut entries = entries_of(tree);
        for (depth, step) in inner.iter().enumerate() {
            if inner[depth..].iter().all(|name| is_inner(name)) {
                check_plain(&label, &entries)?;
            }
            check_no_log(&label, step, &entries)?;
            (label, name) = (format!("{label}/{}", printable(step)), step);
            entries = match entries.into_iter().find(|entry| entry.0 == *step).map(|entry| entry.1)
            {
                Some(FolderEntry::Member(ArchiveMember::Folder(below))) => entries_of(below),
                Some(FolderEntry::Member(ArchiveMember::File(file))) => {
                    return self.file(*file, &inner[depth + 1..], place);
                }
                _ => return Err(IngestError::at(label, "the archive has no such file")),
            };
        }
        self.folder(&label, name, entries, place)
    }

    fn folder(
        &mut self,
        label: &str,
        folder_name: &str,
        entries: Vec<(String, FolderEntry)>,
        place: &FolderContext,
    ) -> Result<(), IngestError> {
        check_plain(label, &entries)?;
        for (name, _) in entries.iter().filter(|(name, _)| place.nesting > 0 && is_data_name(name))
        {
            check_no_log(label, name, &entries)?;
        }
        let (mut files, mut others) = (Vec::new(), Vec::new());
        let mut passed = BTreeMap::<&str, Vec<String>>::new();
        let mut pass_over =
            |name: &str, why| passed.entry(why).or_default().push(printable(name).into());
        // A workbook or an archive with the name of a file beside it is likely to have the same rows.
        let plain = entries
            .iter()
            .filter(|(name, node)| node.is_file() && formats::by_name(name).is_some());
        let plain: BTreeSet<String> = plain.map(|(name, _)| without_endings(name).into()).collect();
        let is_copy = |name: &str| plain.contains(without_endings(name));
        let mut containers = BTreeSet::new();
        for (name, node) in entries {
            let is_data = node.is_file() && is_data_name(&name);
            let is_note = |note: &&str| name.eq_ignore_ascii_case(&format!("{note}.txt"));
            match is_hidden(&name, node.is_folder()) {
                true if is_data && name.starts_with('_') => pass_over(&name, "named with _ first"),
                true => {}
                false if place.nesting > 0 && NOTES.iter().any(is_note) => {
                    pass_over(&name, "a note")
                }
                false
                    if formats::is_container_name(&name)
                        && (is_copy(&name)
                            || !containers.insert(without_endings(&name).to_owned())) =>
                {
                    pass_over(&name, COPY)
                }
                false if is_data => files.push((name, node)),
                false => others.push((name, node)),
            }
        }
        // Without a name, only a folder that has no data files of its own is looked into further.
        let goes_on = place.relation.is_some() || files.is_empty();
        let folders = others.iter().filter(|(_, node)| node.is_folder()).count();
        let is_wrapper = place.nesting > 0 && folders == 1;
        // An archive that might be a backup may give new relations, but must not add rows to others.
        let opens_archives =
            folders == 0 && files.is_empty() || place.relation.is_none() && !files.is_empty();
        let stems: BTreeSet<String> = files.iter().map(|(name, _)| stem(name).into()).collect();
        for (name, node) in files {
            let origin = self.origin(node)?;
            if self.is_unknown_and_empty(&origin, place) {
                pass_over(&name, "empty, with no --types to give its columns");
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
                    place.relation.get_or_insert_with(|| stem(folder_name).to_owned());
                    place.partitions.push(partition);
                }
                let label = format!("{}/{}", label.trim_end_matches('/'), printable(&name));
                let entries = match node {
                    FolderEntry::Path(path) => entries_at(&path).at(&label)?,
                    FolderEntry::Member(ArchiveMember::Folder(tree)) => entries_of(tree),
                    FolderEntry::Member(_) => Vec::new(),
                };
                self.folder(&label, &name, entries, &place)?;
            } else if node.is_folder() {
                pass_over(&name, "a folder");
            } else if !node.is_file() {
                pass_over(&name, "a link or a device");
            } else if !has_archive_name(&name) {
                pass_over(&name, "not named as a data file");
            } else if is_copy(&name) {
                pass_over(&name, COPY);
            } else if name.rsplit_once('.').is_some_and(|(inner, _)| is_data_name(inner)) {
                self.file(self.origin(node)?, &[], place)?;
            } else if opens_archives {
                let (found, warned) = (self.found.len(), self.warnings.len());
                self.file(self.origin(node)?, &[], place)?;
                let is_known = |file: &FoundFile| {
                    stems
                        .contains(file.relation.as_deref().unwrap_or(stem(file.origin.file_name())))
                };
                if self.found[found..].iter().any(is_known) {
                    self.found.truncate(found);
                    self.warnings.truncate(warned);
                    pass_over(&name, COPY);
                }
            } else {
                pass_over(&name, "an archive");
            }
        }
        for (why, names) in passed {
            let subject = if names.len() == 1 { "it" } else { "each" };
            let names = listed(names);
            self.warnings.push(format!(
                "{label}: passed over {names}, as {subject} is {why}; name a file to load it"
            ));
        }
        Ok(())
    }

    fn origin(&self, file: FolderEntry) -> Result<InputFile, IngestError> {
        match file {
            FolderEntry::Path(path) => InputFile::of_path(&path, self.load),
            FolderEntry::Member(ArchiveMember::File(origin)) => Ok(*origin),
            FolderEntry::Member(_) => {
                unreachable!("an archive keeps every file that a folder would read")
            }
        }
    }

    /// Whether it is a file of no facts, as an analysis has many of, whose columns no option gives.
    fn is_unknown_and_empty(&self, origin: &InputFile, place: &FolderContext) -> bool {
        let (name, options) = (origin.file_name(), self.load.options);
        origin.size() == Some(0)
            && place.relation.is_none()
            && formats::by_name(name) == Some(Format::Facts)
            && !options.types.contains_key(stem(name))
            && !options.columns.contains_key(stem(name))
    }

    fn partition(&self, folder: &str) -> Option<PartitionColumn> {
        let options = self.load.options;
        let (key, value) =
            folder.split_once('=').filter(|(key, _)| !key.is_empty() && !options.no_partitions)?;
        let is_null = |value: &String| {
            ["", NULL_PARTITION].contains(&value.as_str()) || options.nulls.contains(value)
        };
        Some(PartitionColumn {
            key: unescaped(key),
            value: Some(unescaped(value)).filter(|value| !is_null(value)),
        })
    }
}
