//! Zip and tar archives, as trees of files.
//!
//! The files that are wanted are copied to the load's `Stash`. Their names only ever label them, so
//! no archive can have anything written to a path of its choice.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::str::Utf8Chunk;

use percent_encoding::{CONTROLS, percent_encode};
use quadrille_value::text::excerpt;
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};

use crate::IngestError;
use crate::bytes::{InputFile, ending};
use crate::error::At;
use crate::load::Load;

/// The most archives that may lie inside each other.
const MAX_NESTING: usize = 3;
/// An archive and those in it may expand to this many times its size, and this many bytes more.
pub const MAX_EXPANSION: u64 = 500;
const SPARE_BYTES: u64 = 64 << 20;
/// The most files and folders that they may have, and the longest path of one.
const MAX_MEMBERS: usize = 100_000;
const MAX_PATH_BYTES: usize = 1 << 10;
/// The most bytes of a tar archive between one file and the next. The library holds them.
const MAX_HEADER_BYTES: u64 = 4 << 20;
const TAR_BLOCK: u64 = 512;
const COPIED_BYTES: usize = 1 << 14;
const MEASURED_BYTES: u64 = 1 << 20;
const DAMAGED: &str = "the archive is cut off or damaged";

pub type ArchiveFolder = BTreeMap<String, ArchiveMember>;

pub enum ArchiveMember {
    Folder(ArchiveFolder),
    File(Box<InputFile>),
    /// A file that was not wanted.
    Unwanted,
    /// A link, a device or a pipe.
    Special,
}

#[derive(Clone, Copy)]
pub enum Archive {
    Zip,
    Tar,
    /// A zip archive that is one file to its user, such as a workbook. It is only measured.
    Document,
}

/// What an outermost archive and those in it have taken so far.
#[derive(Default)]
pub struct ArchiveUsage {
    /// The size of the outermost, once it has been read.
    size: u64,
    bytes: u64,
    members: usize,
}

/// The most bytes that a file of this `size` may expand to.
pub fn most_bytes(size: u64) -> u64 {
    size.saturating_mul(MAX_EXPANSION).saturating_add(SPARE_BYTES)
}

/// The paths in a zip archive, up to the most that it may have, each with the size that it announces.
pub fn zip_listing(origin: &InputFile, load: &Load<'_>) -> Result<Vec<(String, u64)>, IngestError> {
    let (damaged, mut buffer) =
        (format!("{}: {DAMAGED}", origin.label()), vec![0; RECOMMENDED_BUFFER_SIZE]);
    let archive = ZipArchive::from_seekable(origin.seekable(load)?, &mut buffer).at(&damaged)?;
    let (mut entries, mut listing) = (archive.entries(&mut buffer), Vec::new());
    while let Some(entry) =
        entries.next_entry().at(&damaged)?.filter(|_| listing.len() < MAX_MEMBERS)
    {
        let path = entry.file_path();
        let path = &path.as_ref()[..path.as_ref().len().min(MAX_PATH_BYTES)];
        listing.push((String::from_utf8_lossy(path).into_owned(), entry.uncompressed_size_hint()));
    }
    Ok(listing)
}

pub fn has_archive_name(file_name: &str) -> bool {
    ending(file_name).is_some_and(|ending| ["zip", "tar", "tgz", "tbz2", "txz"].contains(&&*ending))
}

/// The unpacking of one archive.
pub struct ArchiveUnpacker<'a> {
    pub origin: &'a InputFile,
    pub load: &'a Load<'a>,
    /// How many archives it lies in.
    pub nesting: usize,
    pub tally: &'a mut ArchiveUsage,
    /// Whether the file at a path is to be kept.
    pub is_wanted: &'a dyn Fn(&[String]) -> bool,
}

impl Archive {
    pub fn of(origin: &InputFile, load: &Load<'_>) -> Result<Option<Self>, IngestError> {
        let start = origin.start(TAR_BLOCK).at(origin.label())?;
        Ok(match &start[..] {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                let is_mark = |(path, _): &(String, _)| {
                    ["[Content_Types].xml", "mimetype"].contains(&&**path)
                };
                Some(if zip_listing(origin, load)?.iter().any(is_mark) {
                    Self::Document
                } else {
                    Self::Zip
                })
            }
            // The oldest kind has no mark, but like all a name that is padded with zeros.
            _ if matches!(start.get(257..263), Some(b"ustar\0" | b"ustar "))
                && start.contains(&0)
                || start.get(99) == Some(&0) && has_archive_name(origin.file_name()) =>
            {
                Some(Self::Tar)
            }
            _ => None,
        })
    }
}

impl ArchiveUnpacker<'_> {
    pub fn unpack(mut self, archive: Archive) -> Result<ArchiveFolder, IngestError> {
        if self.nesting >= MAX_NESTING && !matches!(archive, Archive::Document) {
            return self
                .refuse(format!("archives are nested deeper than the limit of {MAX_NESTING}"));
        }
        if self.nesting == 0 {
            *self.tally = ArchiveUsage::default();
        }
        let mut tree = ArchiveFolder::new();
        match archive {
            Archive::Zip => self.zip(&mut tree, false)?,
            Archive::Document => self.zip(&mut tree, true)?,
            Archive::Tar => self.tar(&mut tree)?,
        }
        if self.nesting == 0 {
            self.tally.size = self.origin.known_size();
        }
        Ok(tree)
    }

    fn refuse<T>(&self, problem: impl std::fmt::Display) -> Result<T, IngestError> {
        Err(IngestError::at(self.origin.label(), problem))
    }

    fn zip(&mut self, tree: &mut ArchiveFolder, only_measures: bool) -> Result<(), IngestError> {
        let (label, mut buffer) = (self.origin.label(), vec![0; RECOMMENDED_BUFFER_SIZE]);
        let damaged = format!("{label}: {DAMAGED}");
        let archive = ZipArchive::from_seekable(self.origin.seekable(self.load)?, &mut buffer);
        let archive = archive.at(&damaged)?;
        // All sizes are announced, so too much is refused before any of it is unpacked.
        let (mut entries, mut wanted, mut count) = (archive.entries(&mut buffer), Vec::new(), 0);
        while let Some(entry) = entries.next_entry().at(&damaged)? {
            let path = self.path(entry.file_path().as_ref())?;
            count += 1;
            let member = if entry.is_dir() {
                ArchiveMember::Folder(ArchiveFolder::new())
            } else if entry.mode().is_symlink() && !only_measures {
                ArchiveMember::Special
            } else {
                if only_measures || (self.is_wanted)(&path) {
                    if entry.flags().is_encrypted() {
                        return self.refuse("the archive is encrypted; unpack it first");
                    }
                    self.expand(entry.uncompressed_size_hint())?;
                    wanted.push((path.clone(), entry.wayfinder(), entry.compression_method()));
                }
                ArchiveMember::Unwanted
            };
            self.insert(tree, &path, member)?;
        }
        if count < archive.entries_hint() {
            return Err(IngestError::Input(damaged));
        }
        for (path, place, method) in wanted {
            let entry = archive.get_entry(place).at(&damaged)?;
            let packed = BufReader::new(entry.reader());
            let bytes: Box<dyn Read> = match method {
                CompressionMethod::STORE => Box::new(packed),
                CompressionMethod::DEFLATE => {
                    Box::new(flate2::bufread::DeflateDecoder::new(packed))
                }
                CompressionMethod::BZIP2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
                CompressionMethod::ZSTD => Box::new(zstd::Decoder::with_buffer(packed)?),
                other => {
                    return self
                        .refuse(format!("its method, {other}, is not supported; unpack it first"));
                }
            };
            let (mut bytes, size) = (entry.verifying_reader(bytes), place.uncompressed_size_hint());
            if only_measures {
                self.copy(&path, &mut bytes, size, &mut io::sink())?;
            } else {
                let file = self.keep(&path, bytes, size)?;
                self.insert(tree, &path, file)?;
            }
        }
        Ok(())
    }

    fn tar(&mut self, tree: &mut ArchiveFolder) -> Result<(), IngestError> {
        let label = self.origin.label();
        let damaged = format!("{label}: {DAMAGED}");
        let left = Cell::new(MAX_HEADER_BYTES);
        let mut archive = tar::Archive::new(Rationed(self.origin.open().at(label)?, &left));
        // Archives that were joined have zeros between them.
        archive.set_ignore_zeros(true);
        for entry in archive.entries().at(&damaged)? {
            let mut entry = entry.at(&damaged)?;
            let (path, size) = (self.path(&entry.path_bytes())?, entry.size());
            let kind = entry.header().entry_type();
            let is_file = kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse();
            self.expand(size.saturating_add(MAX_HEADER_BYTES - left.replace(u64::MAX)))?;
            let member = if is_file && (self.is_wanted)(&path) {
                self.keep(&path, entry, size)?
            } else {
                self.copy(&path, &mut entry, size, &mut io::sink())?;
                match kind {
                    tar::EntryType::Directory => ArchiveMember::Folder(ArchiveFolder::new()),
                    _ if is_file => ArchiveMember::Unwanted,
                    _ => ArchiveMember::Special,
                }
            };
            if !kind.is_pax_global_extensions() {
                self.insert(tree, &path, member)?;
            }
            left.set(MAX_HEADER_BYTES);
        }
        // Only its last blocks, of zeros, show that an archive was not cut between two files.
        if MAX_HEADER_BYTES - left.get() < TAR_BLOCK {
            return Err(IngestError::Input(damaged));
        }
        Ok(())
    }

    /// Counts a member, and returns the names in its path but for those that lead up or nowhere.
    fn path(&mut self, spelled: &[u8]) -> Result<Vec<String>, IngestError> {
        self.tally.members += 1;
        if self.tally.members > MAX_MEMBERS {
            return self.refuse(format!("it has more files than the limit of {MAX_MEMBERS}"));
        }
        if spelled.len() > MAX_PATH_BYTES {
            return self.refuse(format!(
                "a path in it is longer than the limit of {MAX_PATH_BYTES} bytes"
            ));
        }
        // Names in other encodings must stay apart.
        let escaped = |chunk: Utf8Chunk<'_>| {
            format!("{}{}", chunk.valid(), percent_encode(chunk.invalid(), CONTROLS))
        };
        let spelled: String = spelled.utf8_chunks().map(escaped).collect();
        let names = spelled.split(['/', '\\']).filter(|name| !["", ".", ".."].contains(name));
        Ok(names.map(str::to_owned).collect())
    }

    fn expand(&mut self, bytes: u64) -> Result<(), IngestError> {
        self.tally.bytes = self.tally.bytes.saturating_add(bytes);
        // A tar archive in a pipe shows its size only as it is read, so it is judged as it is copied.
        if self.nesting == 0 && self.origin.size().is_none() {
            Ok(())
        } else {
            self.check_expansion(self.tally.bytes)
        }
    }

    fn check_expansion(&self, bytes: u64) -> Result<(), IngestError> {
        let size = if self.nesting == 0 { self.origin.known_size() } else { self.tally.size };
        if bytes <= most_bytes(size) {
            return Ok(());
        }
        self.refuse(format!(
            "the archive expands to more than the limit of {MAX_EXPANSION} times its size; \
             if that is right, unpack it first"
        ))
    }

    fn keep(
        &mut self,
        path: &[String],
        mut bytes: impl Read,
        size: u64,
    ) -> Result<ArchiveMember, IngestError> {
        let Load { stash, settings, .. } = self.load;
        let kept = stash.keep(&settings.space, |out| self.copy(path, &mut bytes, size, out))?;
        let Some((name, folders)) = path.split_last() else { return Ok(ArchiveMember::Unwanted) };
        let file = self.origin.member(folders, name, kept, self.load);
        self.measure(&file).map(|()| ArchiveMember::File(file.into()))
    }

    /// Counts what a `file` that is compressed by itself expands to.
    fn measure(&mut self, file: &InputFile) -> Result<(), IngestError> {
        if !file.is_compressed()? {
            return Ok(());
        }
        let (mut bytes, before) = (file.open().at(file.label())?, self.tally.bytes);
        // Reading it will report any damage.
        while let Ok(read @ 1..) = io::copy(&mut (&mut bytes).take(MEASURED_BYTES), &mut io::sink())
        {
            self.tally.bytes += read;
            self.check_expansion(self.tally.bytes)?;
            self.load.settings.progress.advance(0)?;
        }
        // An archive is counted as it is unpacked.
        if Archive::of(file, self.load)?.is_some() {
            self.tally.bytes = before;
        }
        Ok(())
    }

    /// Copies the latest file, which must have the `size` that was announced.
    fn copy(
        &self,
        path: &[String],
        bytes: &mut dyn Read,
        size: u64,
        out: &mut dyn Write,
    ) -> Result<(), IngestError> {
        let damaged = || format!("{}/{}: {DAMAGED}", self.origin.label(), excerpt(&path.join("/")));
        let (mut buffer, mut copied) = ([0; COPIED_BYTES], 0u64);
        while copied <= size {
            let read = bytes
                .read(&mut buffer)
                .or_else(|error| Err::<_, io::Error>(error).at(damaged()))?;
            if read == 0 {
                break;
            }
            out.write_all(&buffer[..read])?;
            copied += read as u64;
            self.check_expansion(self.tally.bytes.saturating_sub(size) + copied.min(size))?;
            self.load.settings.progress.advance(0)?;
        }
        if copied == size { Ok(()) } else { Err(IngestError::Input(damaged())) }
    }

    /// Puts a member in the tree. A later file of one path replaces an earlier, as in unpacking.
    fn insert(
        &mut self,
        mut tree: &mut ArchiveFolder,
        path: &[String],
        member: ArchiveMember,
    ) -> Result<(), IngestError> {
        let is_folder = matches!(member, ArchiveMember::Folder(_));
        let (folders, name) = path.split_at(path.len().saturating_sub(usize::from(!is_folder)));

        for (depth, folder) in (1..).zip(folders) {
            self.tally.members += usize::from(depth < path.len() && !tree.contains_key(folder));
            let ArchiveMember::Folder(inner) =
                tree.entry(folder.clone()).or_insert(ArchiveMember::Folder(ArchiveFolder::new()))
            else {
                return self
                    .refuse(format!("`{}` is both a file and a folder in it", excerpt(folder)));
            };
            tree = inner;
        }
        if let [name] = name
            && let Some(ArchiveMember::Folder(_)) = tree.insert(name.clone(), member)
        {
            return self.refuse(format!("`{}` is both a file and a folder in it", excerpt(name)));
        }
        Ok(())
    }
}

/// A reader that fails once it has given the bytes that are left to it.
struct Rationed<'l, R>(R, &'l Cell<u64>);

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(out)?;
        let left = self.1.get().checked_sub(read as u64);
        self.1.set(
            left.ok_or_else(|| io::Error::other("a header is longer than the limit of 4 MiB"))?,
        );
        Ok(read)
    }
}
